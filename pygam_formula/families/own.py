"""A user's own family."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from pygam_formula.arrays import Floats
from pygam_formula.data.frame import Column
from pygam_formula.errors import GAMError, did_you_mean
from pygam_formula.families.density import DensityFamily, Functions
from pygam_formula.families.links import POSITIVE, REAL, UNIT, Link, Range, overlap, quietly, resolve_link

_NOT_YET_LOADED = Functions(np.add)


@dataclass(frozen=True, repr=False, kw_only=True)
class Custom(DensityFamily):
    """A family whose functions are the user's, and so are not saved.

    Attributes:
        checks: The log density and the mean at a few points, by which a saved model knows its functions again.
    """

    name: str = "custom"
    parameters: tuple[str, ...] = ()
    links: tuple[Link, ...] = ()
    functions: Functions = _NOT_YET_LOADED
    checks: tuple[tuple[float, ...], ...] = field(default=(), compare=False)

    def __repr__(self) -> str:
        links = ", ".join(f"{name}={link!r}" for name, link in zip(self.parameters, self.links, strict=True))
        return f"{self.name}({links})"

    @property
    @quietly
    def mean_range(self) -> Range:
        """That of its parameter; or else the narrowest of the usual ones that holds the means of many predictors."""
        if self.link_of_mean:
            return overlap(self.first_range, self.link_of_mean.mean_range)
        if not self.functions.mean:
            return REAL
        means = self.mean(np.random.default_rng(0).normal(0, 10, (self.n_predictors, 100)), np.empty(0))
        lowest, highest = self.quartiles[::4] or (0, 0)
        return REAL if (means < 0).any() or lowest < 0 else POSITIVE if (means > 1).any() or highest > 1 else UNIT

    def adapted_to(self, column: Column, label: str) -> Self:
        family = super().adapted_to(column, label)
        return replace(family, checks=family._checks())

    @quietly
    def _checks(self) -> tuple[tuple[float, ...], ...]:
        y, (log_density, mean, *_) = np.array(self.quartiles), self.functions
        values = self._values(np.outer(self.levels, 1 + np.arange(len(y)) / 100))
        found = [log_density(y, *values), *([mean(*values)] if mean else [])]
        return tuple(tuple(np.broadcast_to(each, y.shape).tolist()) for each in found)

    def with_code(self, context: Mapping[str, Any]) -> Self:
        given, cure = context.get(self.name), f"load(path, context={{{self.name!r}: family}})"
        if not isinstance(given, Custom):
            raise GAMError(
                f"This model has a family of your own, {self!r}, and a file holds no code. Make it again with "
                f"families.custom, and give it: {cure}."
            )
        if (given.parameters, given.links) != (self.parameters, self.links):
            raise GAMError(f"This model's family is {self!r}, not {given!r}. Give the one of the fit: {cure}.")
        family = replace(self, functions=given.functions)
        found = family._checks() if self.checks else ()
        for name, now, before in zip(Functions._fields, found, self.checks, strict=False):
            if not np.allclose(now, before, rtol=1e-6, equal_nan=True):
                raise GAMError(f"The {name} of this {self.name!r} is not the model's. Give the one of the fit: {cure}.")
        return family


def custom(
    name: str,
    log_density: Callable[..., Any],
    links: Mapping[str, str | Link],
    *,
    mean: Callable[..., Any] | None = None,
    cdf: Callable[..., Any] | None = None,
    quantile: Callable[..., Any] | None = None,
    start: Callable[[Floats], Mapping[str, Any] | Sequence[Any]] | Mapping[str, float] | None = None,
) -> Custom:
    """A family of your own, from its log density. Each parameter takes a formula; those left out are constants.

    The functions work on arrays, row by row. They get the parameters by name, or else in the order of ``links``.

    Args:
        name: What summaries call it, and its key in the ``context`` of ``load``.
        log_density: ``log_density(y, *parameters)``, written with the functions of NumPy and scipy.special. Its
            derivatives are worked out exactly.
        links: Each parameter's link, in the order of the formulas: ``{"mean": "log", "shape": "log"}``.
        mean: ``mean(*parameters)``, which is what is predicted. By default it is the parameter named "mean", if any.
        cdf: ``cdf(y, *parameters)``, for prediction intervals, draws, and quantile and Pearson residuals.
        quantile: ``quantile(p, *parameters)``. It serves in place of ``cdf``, and makes intervals and draws quicker.
        start: First values of any of the parameters, by name; or a function of y that gives them.

    Example:
        >>> import numpy as np
        >>> from pygam_formula import datasets, families, gam
        >>> exponential = families.custom("exponential", lambda y, mean: -np.log(mean) - y / mean, {"mean": "log"})
        >>> gam("stations ~ s(mag)", datasets.load("quakes"), exponential).family
        exponential(mean=log)
    """
    if not isinstance(name, str) or not name:
        raise GAMError(f"The name of a family must be some text, not {name!r:.60}.")
    if not isinstance(links, Mapping) or not links or not all(isinstance(each, str) for each in links):
        raise GAMError(f'links must name each parameter\'s link, as in {{"mean": "log"}}, not {links!r:.60}.')
    names = tuple(links)
    functions = Functions(
        _checked("log_density", log_density, names, "y"),
        _checked("mean", mean, names) if mean else partial(_pick, names.index("mean")) if "mean" in names else None,
        cdf and _checked("cdf", cdf, names, "y"),
        quantile and _checked("quantile", quantile, names, "p"),
        None if start is None else partial(_named_start, start, names),
    )
    resolved = tuple(resolve_link(link, f"{parameter} in {name}") for parameter, link in links.items())
    return Custom(name=name, parameters=names, links=resolved, functions=functions)


def _checked(what: str, function: Any, names: tuple[str, ...], *first: str) -> Callable[..., Any]:
    """The function, taking the parameters in the order of ``names`` whatever their order in its own signature."""
    expected = f"{what} must be a function of ({', '.join([*first, *names])})"
    if not callable(function):
        raise GAMError(f"{expected}, not {function!r:.60}.")
    try:
        signature = inspect.signature(function)
    except ValueError:  # compiled functions may have none
        return function
    own = list(signature.parameters)[len(first) :]
    by_name = set(names) <= set(own)
    try:
        signature.bind(*first, **dict.fromkeys(names)) if by_name else signature.bind(*first, *names)
    except TypeError:
        raise GAMError(f"{expected}, as links has them, but it takes {signature}.") from None
    if not by_name and any(each in names and each != name for each, name in zip(own, names, strict=False)):
        raise GAMError(f"{expected}, in that order or under those names, but it takes {signature}.")
    return partial(_call_by_name, function, names) if by_name else function


def _call_by_name(function: Callable[..., Any], names: tuple[str, ...], *arguments: Any) -> Any:
    return function(*arguments[: -len(names)], **dict(zip(names, arguments[-len(names) :], strict=True)))


def _pick(position: int, *parameters: Any) -> Any:
    return parameters[position]


def _named_start(start: Any, names: tuple[str, ...], y: Floats) -> Mapping[str, Any]:
    given = start(y) if callable(start) else start
    if isinstance(given, list | tuple) and len(given) == len(names):
        return dict(zip(names, given, strict=True))
    if not isinstance(given, Mapping):
        raise GAMError(
            f"start must give values by the parameters' names, as in {{{names[0]!r}: 1}}, not {given!r:.60}."
        )
    for name in given.keys() - set(names):
        raise GAMError(f"start names {name!r}, which is none of the parameters.{did_you_mean(str(name), names)}")
    return given
