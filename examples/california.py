"""California house prices: from a linear model to an additive one with a smooth map.

Run it as ``python examples/california.py``. It saves its plots in the current folder; docs/california.md explains them.
"""

import matplotlib.pyplot as plt
import pandas as pd

from pygam_formula import compare, datasets, gam

COVARIATES = "income + age + rooms + bedrooms + population + households"
SMOOTHS = "s(income) + s(age) + s(rooms) + s(bedrooms) + s(population) + s(households)"
FORMULAS = {
    "linear": f"log(price) ~ {COVARIATES} + lon + lat",
    "additive": f"log(price) ~ {SMOOTHS} + s(lon) + s(lat)",
    "spatial": f"log(price) ~ {SMOOTHS} + s(lon, lat)",
}


def save(figure, name):
    figure.savefig(f"california-{name}.png")
    plt.close(figure)
    print(f"Saved california-{name}.png")


def first_model(houses):
    model = gam("log(price) ~ s(income) + s(lon, lat)", data=houses)
    print(model.summary())
    save(model.plot(), "first")


def accuracy(model, houses):
    """The typical error in log(price), and the shares of the prices that each kind of interval holds."""
    residuals = model.residuals("response")
    limits = model.predict(interval="prediction", back_transform=True)
    return {
        "edf": model.edf_total,
        "RMS error": (residuals**2).mean() ** 0.5,
        "within ±2 SE": (residuals.abs() <= 2 * model.predict(se=True)["se"]).mean(),
        "within prediction limits": houses["price"].between(limits["lower"], limits["upper"]).mean(),
    }


def actual_against_predicted(models):
    figure, axes = plt.subplots(1, 3, figsize=(12, 4), sharex=True, sharey=True, layout="constrained")
    panels = [("linear", "confidence"), ("spatial", "confidence"), ("spatial", "prediction")]
    for ax, (name, interval) in zip(axes, panels, strict=True):
        models[name].plot_fit(interval, ax=ax)
        ax.set_title(f"{name} model\n{ax.get_title()}", fontsize="medium")
    save(figure, "fit")


def partial_responses(model):
    save(model.plot(select=[0, 1, 2, 3, 4, 5], residuals=True), "terms")
    figure = plt.figure(figsize=(10, 4.4), layout="constrained")
    model.plot("s(lon,lat)", kind="contour", rug=False, ax=figure.add_subplot(121))
    model.plot("s(lon,lat)", kind="perspective", ax=figure.add_subplot(122, projection="3d"))
    save(figure, "surface")


def maps(models):
    """Prices and fits are classed by the deciles of the prices, and all the residuals by one set of breaks."""
    figure, (top, bottom) = plt.subplots(2, 3, figsize=(12, 7), layout="constrained")
    models["linear"].plot_map("lon", "lat", "data", back_transform=True, ax=top[0])
    for ax, name in zip(top[1:], ["linear", "spatial"], strict=True):
        models[name].plot_map("lon", "lat", "fit", back_transform=True, ax=ax)
        ax.set_title(f"{name} model: predicted price", fontsize="medium")
    for ax, (name, model) in zip(bottom, models.items(), strict=True):
        model.plot_map("lon", "lat", "residuals", breaks=[-3, -0.6, -0.3, -0.1, 0.1, 0.3, 0.6, 3], ax=ax)
        ax.set_title(f"{name} model: residuals of log(price)", fontsize="medium")
    save(figure, "maps")


def interactions(houses):
    """Income and age as two curves, as one surface, and as the curves plus what they leave."""
    start = "log(price) ~ s(lon, lat) + "
    curves = gam(start + "s(income) + s(age)", houses)
    whole = gam(start + "te(income, age)", houses)
    split = gam(start + "s(income) + s(age) + ti(income, age)", houses)
    table = compare(curves, whole, split).set_axis(["s + s", "te", "s + s + ti"])
    print("", table[["edf", "delta_aic", "deviance_explained"]].round(3), "", split.summary().smooths, sep="\n")

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    whole.plot("te(income,age)", ax=left)
    split.plot("ti(income,age)", ax=right)
    save(figure, "interaction")


def varying_coefficient(houses):
    """The elasticity of price with respect to income, as a function of place."""
    model = gam("log(price) ~ s(lon, lat) + s(lon, lat, by=log(income))", houses)
    cities = pd.DataFrame(
        {"lon": [-122.42, -121.49, -119.79, -118.24, -117.16], "lat": [37.77, 38.58, 36.74, 34.05, 32.72]},
        index=["San Francisco", "Sacramento", "Fresno", "Los Angeles", "San Diego"],
    )
    print("", model.partial_effect(1, cities)[["fit", "lower", "upper"]].round(2), sep="\n")
    save(model.plot(select=1, too_far=0.04), "elasticity")


def main():
    houses = datasets.load("california")
    first_model(houses)

    models = {name: gam(formula, houses) for name, formula in FORMULAS.items()}
    table = pd.DataFrame({name: accuracy(model, houses) for name, model in models.items()})
    print("", table.T.round(3).to_string(), "", sep="\n")
    actual_against_predicted(models)
    partial_responses(models["spatial"])
    maps(models)
    interactions(houses)
    varying_coefficient(houses)


if __name__ == "__main__":
    main()
