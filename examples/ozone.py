"""Los Angeles ozone: an additive model, its test error beside the linear model's, and the same model by backfitting.

Run it as ``python examples/ozone.py``. It saves its plots in the current folder; docs/ozone.md explains them.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from pygam_formula import backfit, datasets, gam

COVARIATES = ["temp", "ibh", "ibt", "humidity", "dpg"]
LINEAR = "O3 ~ temp + ibh + ibt + humidity + dpg"
ADDITIVE = "O3 ~ s(temp) + s(ibh) + s(ibt) + s(humidity) + s(dpg)"
FLEXIBLE = "O3 ~ s(temp, k=50) + s(ibh, k=50) + s(ibt, k=50) + s(humidity, k=50) + s(dpg, k=50)"
SPLITS, TRAINING_ROWS = 100, 247


def save(figure, name):
    figure.savefig(f"ozone-{name}.png")
    plt.close(figure)
    print(f"Saved ozone-{name}.png")


def held_out_errors(ozone, seed):
    """Each model's mean squared error on the rows that one random split holds out."""
    shuffled = ozone.iloc[np.random.default_rng(seed).permutation(len(ozone))]
    train, test = shuffled.iloc[:TRAINING_ROWS], shuffled.iloc[TRAINING_ROWS:]
    models = {"linear": gam(LINEAR, train), "additive": gam(ADDITIVE, train)}
    return {name: ((test["O3"] - model.predict(test)) ** 2).mean() for name, model in models.items()}


def compare_on_splits(ozone):
    errors = pd.DataFrame([held_out_errors(ozone, seed) for seed in range(SPLITS)])
    print(f"\nMean squared test error over {SPLITS} splits:")
    print(errors.describe().loc[["25%", "50%", "75%"]].round(1))
    print(f"The additive model is better in {(errors['additive'] < errors['linear']).sum()} of them.")

    figure, ax = plt.subplots(figsize=(4.6, 4.4), layout="constrained")
    ends = errors.min(axis=None) - 1, errors.max(axis=None) + 1
    ax.plot(ends, ends, color="0.6", linewidth=1)
    ax.scatter(errors["linear"], errors["additive"], s=14)
    ax.set(xlabel="test error of the linear model", ylabel="test error of the additive model", xlim=ends, ylim=ends)
    ax.spines[["top", "right"]].set_visible(False)
    save(figure, "splits")


def compare_with_backfitting(ozone, model):
    """Backfit smoothing splines that have the degrees of freedom which GCV chose."""
    terms = [f"s({name}, df={df:.2f})" for name, df in zip(COVARIATES, model.edf, strict=True)]
    backfitted = backfit("O3 ~ " + " + ".join(terms), ozone)
    print(f"\n{backfitted.formula}")
    print(f"The two fits differ by at most {(backfitted.fitted - model.fitted).abs().max():.2f}.")

    figure, axes = plt.subplots(1, len(COVARIATES), figsize=(12, 2.9), layout="constrained")
    model.plot(ax=axes, rug=False)
    for position, (ax, name) in enumerate(zip(axes, COVARIATES, strict=True)):
        curve = backfitted.partial_effect(position)
        ax.plot(curve[name], curve["fit"], color="C1", linestyle="--", zorder=5, label="backfitting")
        ax.locator_params("x", nbins=3)
    axes[0].legend(frameon=False)
    save(figure, "backfitting")


def main():
    ozone = datasets.load("ozone")
    model = gam(FLEXIBLE, ozone)
    print(model.summary())
    save(model.plot(residuals=True), "terms")
    compare_on_splits(ozone)
    compare_with_backfitting(ozone, model)


if __name__ == "__main__":
    main()
