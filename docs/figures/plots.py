"""The pictures of docs/plots.md."""

from pathlib import Path

import matplotlib.pyplot as plt

from pygam_formula import datasets, gam, plot_forest

IMAGES = Path(__file__).parents[1] / "images"


def save(figure, name):
    figure.savefig(IMAGES / f"plots-{name}.png", dpi=80)
    plt.close(figure)


def pair():
    return plt.subplots(1, 2, figsize=(9.5, 4), layout="constrained")


def houses():
    smooths = "s(income) + s(age) + s(log(population)) + s(log(rooms)) + s(bedrooms) + s(lon, lat)"
    model = gam(f"log(price) ~ {smooths}", datasets.load("california"))
    save(model.plot(), "terms")

    figure = plt.figure(figsize=(9.5, 4.2), layout="constrained")
    model.plot("s(lon,lat)", kind="contour", rug=False, ax=figure.add_subplot(121))
    save(model.plot("s(lon,lat)", kind="perspective", ax=figure.add_subplot(122, projection="3d")), "surfaces")

    figure, (left, right) = pair()
    model.plot_predictions("income", by="age", back_transform=True, ax=left)
    save(model.plot_predictions("lon", "lat", at={"income": 8}, back_transform=True, ax=right), "predictions")

    figure, (left, right) = pair()
    model.plot_fit(ax=left)
    save(model.plot_fit("prediction", ax=right), "fit")

    save(model.plot_map("lon", "lat", ["data", "fit", "residuals"], back_transform=True), "maps")

    figure, axes = plt.subplots(1, 3, figsize=(10, 3), layout="constrained")
    model.plot(["s(income)", "s(age)"], ax=axes[:2], label="with location")
    gam("log(price) ~ s(income) + s(age)", datasets.load("california")).plot(ax=axes[:2], label="without")
    model.plot_derivatives("s(income)", ax=axes[2])
    axes[0].set_xlabel("median income ($10,000)")
    save(figure, "overlay")


def groups_and_ratios():
    trial = gam("time ~ s(age) + s(log(bili)) + factor(stage)", datasets.load("pbc"), "cox.ph", weights="death")
    save(trial.plot(all_terms=True, transform="exp", reference={"age": 50, "bili": 1, "stage": 2}), "ratios")

    formula = 'weight ~ diet + s(time, by=diet, k=6) + s(chick, time, bs="re")'
    growth = gam(formula, datasets.load("chicks"), method="REML")
    save(growth.plot_predictions("time", facet="diet", points=True, ncols=4), "facets")

    _, (left, right) = plt.subplots(1, 2, figsize=(9.5, 2.8), layout="constrained")
    plot_forest(growth.differences("s(time)", group_means=True, data={"time": [10, 20]}), by="time", ax=left)
    save(plot_forest(trial.partial_effect("factor(stage)", transform="exp", reference=2), ax=right), "forest")


def diagnostics():
    counts = gam("stations ~ s(mag) + s(depth)", datasets.load("quakes"), "poisson", method="REML")
    save(counts.plot_diagnostics(), "diagnostics")
    _, axes = plt.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
    counts.plot_rootogram(ax=axes[0])
    counts.plot_residuals("lon", ax=axes[1])
    save(counts.plot_variogram("lon", "lat", ax=axes[2]), "residuals")


if __name__ == "__main__":
    houses()
    groups_and_ratios()
    diagnostics()
