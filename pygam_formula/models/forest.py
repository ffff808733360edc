"""The forest plot, as users call it. Matplotlib is imported only when it is drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_forest(
    table: pd.DataFrame,
    *,
    by: str | None = None,
    facet: str | None = None,
    sort: bool = False,
    null: float | str | None = "auto",
    log: bool | None = None,
    ax: Any = None,
    figsize: tuple[float, float] | None = None,
    ncols: int | None = None,
    color: Any = None,
    label: str | None = None,
) -> Figure:
    """Draw each row of a table of estimates as a dot with a bar, one under another.

    ``ax``, ``figsize``, ``ncols``, ``color`` and ``label`` are those of ``GAM.plot``.

    Args:
        table: From ``marginal_means``, ``contrasts``, ``slopes`` or ``conf_int``; or any with the columns ``fit``
            (or ``estimate``), ``lower`` and ``upper``. Its other columns, and any index of names, label the rows.
        by: A column whose values are set side by side, in colours.
        facet: A column with a panel for each value.
        sort: Whether to order the rows by their estimates, the highest first, as in a caterpillar plot.
        null: Where to draw the line of no effect, or None. By default at 0 for differences, slopes and coefficients,
            at 1 for ratios, and nowhere for means.
        log: Whether the axis is logarithmic. By default it is for ratios.

    Returns:
        The Figure, not yet shown.

    Raises:
        GAMError: If the table lacks estimates or limits, or two of its rows would have the same label.

    Examples:
        >>> from pygam_formula import datasets, gam, plot_forest
        >>> model = gam("stations ~ s(mag)", datasets.load("quakes"), "poisson")
        >>> ratios = model.partial_effect("s(mag)", {"mag": [4.5, 5, 6]}, transform="exp", reference=4)
        >>> figure = plot_forest(ratios, null=1, log=True)
    """
    from pygam_formula.plotting import figures, forest

    layout = figures.Layout(ax, figsize, ncols, color, label)
    return layout.draw(forest.forest_panels(table, by, facet, sort, null, log))
