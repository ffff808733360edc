"""The pictures of docs/effects.md."""

from pathlib import Path

import matplotlib.pyplot as plt

from pygam_formula import datasets, gam

IMAGES = Path(__file__).parents[1] / "images"


def save(figure, name):
    figure.savefig(IMAGES / f"effects-{name}.png", dpi=80)
    plt.close(figure)


def main():
    crash = gam("accel ~ s(times, k=20)", datasets.load("mcycle"), method="REML")
    figure, axes = plt.subplots(1, 3, figsize=(10, 3), layout="constrained")
    for ax, band in zip(axes, ("bayes", "robust", "bootstrap"), strict=True):
        crash.plot(band=band, residuals=True, ax=ax)
        ax.set_title(f'band="{band}"', fontsize="medium", family="monospace")
    save(figure, "bands")

    figure, axes = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
    for order, ax in enumerate(axes, 1):
        crash.plot_derivatives(order=order, ax=ax)
    save(figure, "derivatives")

    formula = 'weight ~ diet + s(time, by=diet, k=6) + s(chick, time, bs="re")'
    growth = gam(formula, datasets.load("chicks"), method="REML")
    levels = growth.partial_effect("diet")["diet"][:3]
    save(growth.plot_differences("s(time)", group_means=True, levels=levels), "differences")


if __name__ == "__main__":
    main()
