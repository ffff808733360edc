"""The pictures of docs/smooths.md."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from pygam_formula import datasets, gam

IMAGES = Path(__file__).parents[1] / "images"


def gallery(name, panels, columns, context=None, height=2.5, **plot_options):
    """One panel for each (data, the rest of the formula, term), titled with the term."""
    rows = -(-len(panels) // columns)
    figure, axes = plt.subplots(rows, columns, figsize=(11.5, height * rows), layout="constrained")
    for ax, (data, rest, term) in zip(axes.flat, panels, strict=True):
        model = gam(
            f"{rest} {term}",
            data,
            method="REML",
            context=context,
            knots={"month": [0.5, 12.5]} if "month" in term else None,
        )
        model.plot(select=len(model.edf) - 1, ax=ax, **plot_options)
        if "x3" in term:
            ax.set_ylim(-0.55, 0.55)
        ax.set_title(term, fontsize=8.5, family="monospace")
    figure.savefig(IMAGES / f"smooths-{name}.png", dpi=80)
    plt.close(figure)


def curves():
    crash, weather = datasets.load("mcycle"), datasets.load("nottingham")
    panels = [(crash, "accel ~", f's(times, bs="{bs}", k=20)') for bs in ("tp", "cr", "ps", "bs", "rk", "ad")]
    panels += [(weather, "temp ~", f's(month, bs="{bs}")') for bs in ("cc", "cp")]
    gallery("curves", panels, 4, residuals=True, rug=False)


def selection_and_shapes():
    noise, ozone = datasets.simulate(400, seed=3), datasets.load("ozone")
    panels = [(noise, "y ~ s(x0) + s(x1) + s(x2) +", f's(x3, bs="{bs}")') for bs in ("tp", "ts", "cs")]
    shapes = {"ibt": "increasing", "temp": "convex", "doy": "concave"}
    panels += [(ozone, "O3 ~", f's({x}, shape="{shape}")') for x, shape in shapes.items()]
    gallery("shapes", panels, 3)


def surfaces():
    rng = np.random.default_rng(1)
    x, z = rng.uniform(size=(2, 600))
    hills = np.exp(-((x - 0.25) ** 2 + (z - 0.3) ** 2) / 0.08) + np.exp(-((x - 0.75) ** 2 + (z - 0.75) ** 2) / 0.02)
    lat, lon = np.arcsin(2 * z - 1), 2 * np.pi * (x - 0.5)
    noise = rng.normal(0, 0.1, 600)
    plane = pd.DataFrame({"x": x, "z": z, "y": hills + noise})
    globe = {"lat": np.degrees(lat), "lon": np.degrees(lon), "y": np.cos(lat) * np.cos(lon) + np.sin(2 * lat) + noise}

    cells = [(i, j) for i in range(10) for j in range(10)]
    squares = {f"c{i}r{j}": [(i, j), (i + 1, j), (i + 1, j + 1), (i, j + 1)] for i, j in cells}
    plane["cell"] = [f"c{int(10 * a)}r{int(10 * b)}" for a, b in zip(x, z, strict=True)]

    terms = ["s(x, z)", 's(x, z, bs="ds", m=c(1, .5))', 's(x, z, bs="gp")', 's(x, z, bs="ad", k=10)', "te(x, z)"]
    panels = [(plane, "y ~", term) for term in terms]
    panels += [(plane, "y ~ s(x) + s(z) +", "ti(x, z)"), (plane, "y ~", "t2(x, z)")]
    panels += [(globe, "y ~", 's(lat, lon, bs="sos")'), (plane, "y ~", 's(cell, bs="mrf", xt=list(polys=squares))')]
    gallery("surfaces", panels, 3, context={"squares": squares}, height=3.1, rug=False)


def groups():
    chicks = datasets.load("chicks")
    terms = ['s(chick, bs="re")', 's(time, chick, bs="fs", k=4)', 's(diet, time, bs="sz", k=5)']
    gallery("groups", [(chicks, "log(weight) ~ s(time, k=6) +", term) for term in terms], 3, height=3)


def main():
    IMAGES.mkdir(exist_ok=True)
    curves()
    selection_and_shapes()
    surfaces()
    groups()


if __name__ == "__main__":
    main()
