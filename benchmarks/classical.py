"""Time the classical estimators, and check their selection and coverage by simulation. Prints Markdown tables.

python benchmarks/classical.py            both, in a few minutes
python benchmarks/classical.py speed      the comparison needs Rscript with the package gam
python benchmarks/classical.py accuracy
"""

import argparse
import platform
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pandas as pd

from pygam_formula import backfit, datasets, partially_linear, sparse_additive

COVARIATES = ("lon", "lat", "age", "rooms", "bedrooms", "population", "households", "income")
SPLINES = " + ".join(f"s({name}, df=4)" for name in COVARIATES)
TRUE_TERMS = {"s(x0)", "s(x1)", "s(x2)"}
BETA = 1.5
R_SCRIPT = """
suppressMessages(library(gam))
arguments <- commandArgs(TRUE)
houses <- read.csv(arguments[1])
times <- numeric(3)
for (run in 1:3) times[run] <- system.time(fit <- gam(as.formula(arguments[2]), arguments[3], houses))[["elapsed"]]
cat(min(times), deviance(fit))
"""


def three_among(covariates, rows, family, seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-2.5, 2.5, (rows, covariates))
    truth = -2 * np.sin(x[:, 0]) + 0.7 * (x[:, 1] ** 2 - 2) + x[:, 2]
    y = truth + rng.normal(size=rows) if family == "gaussian" else rng.binomial(1, 1 / (1 + np.exp(-truth)))
    return pd.DataFrame(x).add_prefix("x").assign(y=y)


def confounded(rows, seed):
    """The linear covariate depends on the smooths' covariates, and the noise grows with it."""
    rng = np.random.default_rng(seed)
    a, b = 0.7 * rng.uniform(-1, 1, (2, rows)) + 0.3 * rng.uniform(-1, 1, rows)
    x = a + np.sin(3 * b) + a * b / 2 + 0.7 * rng.normal(size=rows)
    y = BETA * x + 2 * np.sin(3 * a) + 2 * b**2 + np.exp(b) + (0.3 + np.abs(x) / 2) * rng.normal(size=rows)
    return pd.DataFrame({"y": y, "x": x, "a": a, "b": b})


def timed(runs, estimator, *arguments, **options):
    """The least time of several fits, and the model."""
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        model = estimator(*arguments, **options)
        times.append(time.perf_counter() - start)
    return f"{min(times):.3g} s", model


def in_r(formula, family):
    """The gam package's least time of three, and its deviance."""
    houses = Path(__file__).parents[1] / "datasets" / "california.csv"
    if shutil.which("Rscript"):
        run = subprocess.run(
            ["Rscript", "-e", R_SCRIPT, houses, formula, family], capture_output=True, encoding="utf-8"
        )
        if not run.returncode:
            seconds, deviance = map(float, run.stdout.split())
            return f"{seconds:.3g} s", f"{deviance:.1f}"
    return "not run", "not run"


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def heading(*titles):
    print()
    row(*titles)
    row(*["---"] * len(titles))


def speed():
    houses = datasets.load("california")
    heading("workload", "time", "R's gam package", "result")
    for response, family in (("log(price)", "gaussian"), ("I(price > 200000)", "binomial")):
        formula = f"{response} ~ {SPLINES}"
        (seconds, model), (r_seconds, r_deviance) = timed(3, backfit, formula, houses, family), in_r(formula, family)
        result = f"deviance {model.deviance:.1f} (R: {r_deviance})"
        row(f"`backfit`, California, eight `s(x, df=4)`, {family}", seconds, r_seconds, result)
    for family in ("gaussian", "binomial"):
        seconds, model = timed(1, sparse_additive, "y ~ s(.)", three_among(1000, 1000, family, 0), family)
        result = f"{len(model.selected)} selected, of which {len(TRUE_TERMS.intersection(model.selected))} true"
        row(f"`sparse_additive`, 1,000 × 1,000, path and five folds, {family}", seconds, "", result)
    seconds, model = timed(1, backfit, f"log(price) ~ kernel({', '.join(COVARIATES)})", houses)
    result = f"{model.edf_total:,.0f} df, residual SE {np.sqrt(model.scale):.3f}"
    row("`backfit`, California, one local linear kernel on all eight, bandwidths included", seconds, "", result)
    for method in ("series", "kernel"):
        seconds, model = timed(1, partially_linear, "y ~ x + s(a) + s(b)", confounded(2000, 0), method=method)
        row(f"`partially_linear`, 2,000 rows, {method}", seconds, "", f"β̂ = {model.coef['x']:.3f} (true: {BETA})")


def accuracy(selections=20, intervals=500):
    heading("three true terms among 400, 300 rows", "all three found", "false terms: median", "most")
    for family in ("gaussian", "binomial"):
        fits = (sparse_additive("y ~ s(.)", three_among(400, 300, family, seed), family) for seed in range(selections))
        found = [set(model.selected) for model in fits]
        false = [len(each - TRUE_TERMS) for each in found]
        row(family, f"{sum(map(TRUE_TERMS.issubset, found))} of {selections}", f"{np.median(false):g}", max(false))
    heading(f"β from 300 rows, {intervals} simulations", "bias", "standard deviation", "mean SE", "95% intervals cover")
    for method in ("series", "kernel"):
        fits = (partially_linear("y ~ x + s(a) + s(b)", confounded(300, s), method=method) for s in range(intervals))
        errors, se = np.array([(model.coef["x"] - BETA, np.sqrt(model.vcov().loc["x", "x"])) for model in fits]).T
        coverage = np.mean(np.abs(errors) < 1.96 * se)
        row(method, f"{errors.mean():.3f}", f"{errors.std():.3f}", f"{se.mean():.3f}", f"{coverage:.1%}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", nargs="?", choices=["speed", "accuracy"])
    part = parser.parse_args().part
    print(f"Python {platform.python_version()}, NumPy {np.__version__}, {platform.machine()}")
    if part != "accuracy":
        speed()
    if part != "speed":
        accuracy()


if __name__ == "__main__":
    main()
