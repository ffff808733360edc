"""The picture of docs/soap-films.md."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from pygam_formula import gam

IMAGES = Path(__file__).parents[1] / "images"
SHORE = {"x": [0, 4, 4, 1, 1, 4, 4, 0], "z": [-1, -1, -0.1, -0.1, 0.1, 0.1, 1, 1]}


def main():
    rng = np.random.default_rng(0)
    lake = pd.DataFrame({"x": rng.uniform(0, 4, 500), "z": rng.uniform(-1, 1, 500)}).query("x < 1 or abs(z) > 0.1")
    lake["y"] = np.sign(lake["z"]) * np.maximum(lake["x"] - 1, 0) + rng.normal(0, 0.3, len(lake))
    figure, axes = plt.subplots(1, 2, figsize=(11.5, 3), layout="constrained")
    for ax, term in zip(axes, ["s(x, z)", 's(x, z, bs="so", k=30, xt=list(bnd=shore))'], strict=True):
        gam(f"y ~ {term}", lake, context={"shore": SHORE}, method="REML").plot(ax=ax)
        ax.set_title(term, fontsize=8.5, family="monospace")
    axes[0].fill(SHORE["x"], SHORE["z"], fill=False, zorder=3)
    figure.savefig(IMAGES / "soap-films.png", dpi=80)


if __name__ == "__main__":
    main()
