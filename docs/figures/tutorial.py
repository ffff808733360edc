"""The pictures of docs/tutorial.md that explain an idea. The page's own code draws the rest."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from pygam_formula import datasets, gam

IMAGES = Path(__file__).parents[1] / "images"
CRASH = datasets.load("mcycle")
GRID = {"times": np.linspace(CRASH["times"].min(), CRASH["times"].max(), 300)}


def panels(count):
    figure, axes = plt.subplots(1, count, figsize=(10, 3), layout="constrained", sharey=count > 2)
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.set_xlabel("times")
    return figure, axes


def draw_fit(ax, model, title):
    ax.scatter(CRASH["times"], CRASH["accel"], s=8, color="0.65")
    ax.plot(GRID["times"], model.predict(GRID), color="black")
    ax.set_title(title, fontsize="medium")


def save(figure, name):
    figure.savefig(IMAGES / f"tutorial-{name}.png", dpi=80)
    plt.close(figure)


def draw_basis():
    # B-splines, unlike the default basis, are local, so the eye can add them up.
    model = gam("accel ~ 0 + bs(times, df=12, intercept=TRUE)", CRASH)
    basis = np.asarray(model.predict(GRID, type="lpmatrix"))
    figure, (left, right) = panels(2)
    left.plot(GRID["times"], basis)
    left.set_title("12 basis functions", fontsize="medium")
    right.plot(GRID["times"], basis * model.coef.to_numpy(), linewidth=1)
    draw_fit(right, model, "each times its coefficient, and their sum")
    right.set_ylabel("accel")
    save(figure, "basis")


def draw_penalties():
    formula = "accel ~ s(times, k=40)"
    chosen = gam(formula, CRASH, method="REML")
    figure, axes = panels(3)
    titles = {1e-5: "too little penalty", 1: "chosen by REML", 300: "too much penalty"}
    for ax, (factor, title) in zip(axes, titles.items(), strict=True):
        model = gam(formula, CRASH, sp=factor * chosen.sp)
        draw_fit(ax, model, f"{title}: edf = {model.edf.iloc[0]:.1f}")
    axes[0].set_ylabel("accel")
    save(figure, "penalty")


if __name__ == "__main__":
    draw_basis()
    draw_penalties()
