"""The pictures of docs/plots.md."""

from pathlib import Path

import matplotlib.pyplot as plt

from pygam_formula import datasets, gam

IMAGES = Path(__file__).parents[1] / "images"


def save(figure, name):
    figure.savefig(IMAGES / f"plots-{name}.png", dpi=80)
    plt.close(figure)


def pair():
    return plt.subplots(1, 2, figsize=(9.5, 4), layout="constrained")


def main():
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
    counts = gam("stations ~ s(mag) + s(depth)", datasets.load("quakes"), "poisson", method="REML")
    save(counts.plot_diagnostics(), "diagnostics")


if __name__ == "__main__":
    main()
