"""The pictures of docs/classical.md."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from pygam_formula import backfit, datasets, sparse_additive

IMAGES = Path(__file__).parents[1] / "images"
SMOOTHERS = (
    "s(times)",
    "lo(times, span=0.3, degree=2)",
    "kernel(times)",
    "knn(times)",
    "tf(times)",
    "tf(times, order=0)",
)


def smoothers():
    crash = datasets.load("mcycle")
    figure, axes = plt.subplots(2, 3, figsize=(11.5, 5.6), layout="constrained")
    for ax, term in zip(axes.flat, SMOOTHERS, strict=True):
        backfit(f"accel ~ {term}", crash).plot(residuals=True, band="robust", ax=ax)
        ax.set_title(term, fontsize=9, family="monospace")
    figure.savefig(IMAGES / "classical-smoothers.png", dpi=80)


def path():
    rng = np.random.default_rng(0)
    wide = pd.DataFrame(rng.uniform(-2.5, 2.5, (300, 400))).add_prefix("x")
    wide = wide.assign(y=-2 * np.sin(wide.x0) + 0.7 * wide.x1**2 + wide.x2 + rng.normal(size=300))
    sparse_additive("y ~ s(.)", wide).plot_path().savefig(IMAGES / "classical-path.png", dpi=80)


def main():
    smoothers()
    path()
    plt.close("all")


if __name__ == "__main__":
    main()
