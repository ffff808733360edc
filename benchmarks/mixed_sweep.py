"""Fit random mixed models here and in lme4 or nlme, and compare their criteria and times.

    python benchmarks/mixed_sweep.py [--models 200] [--correlated 60] [--first-seed 0]

Needs Debian's r-cran-lme4 and r-cran-jsonlite. Many of lme4's models have a true variance of zero or a correlation of
±1. nlme's have correlated errors, often of another structure than the one that is fitted.
"""

import argparse
import json
import subprocess
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

from pygam_formula import gam, gamm

TERMS = [
    "(1 | g)",
    "(1 + t | g)",
    "(1 + t | g)",
    "(t || g)",
    "(1 + t + x | g)",
    "(1 + f | g)",
    "(1 + t | g) + (1 | h)",
    "(1 + t | g) + (1 + x | h)",
    "(1 | site/g)",
    "(1 + t | site/g)",
]
CORRELATIONS = [
    "corAR1(form=~t|g)",
    "corCAR1(form=~time|g)",
    "corARMA(form=~t|g, p=2)",
    "corARMA(form=~t|g, q=2)",
    "corARMA(form=~t|g, p=1, q=1)",
    "corCompSymm(form=~1|g)",
    "corExp(form=~time+x|g)",
    "corExp(form=~time|g, nugget=TRUE)",
    "corGaus(form=~time|g, nugget=TRUE)",
    "corSpher(form=~time|g)",
]
# Criteria count as equal within this much log-likelihood.
EQUAL = 0.01


def random_model(seed):
    rng = np.random.default_rng(seed)
    groups, size = rng.choice([12, 30, 60, 150]), rng.choice([5, 8, 12])
    g = np.repeat(np.arange(groups), rng.integers(2, 2 * size, groups))
    n = len(g)
    t, x, f, h = rng.random(n), rng.normal(size=n), rng.integers(3, size=n), rng.integers(rng.choice([8, 40]), size=n)
    columns, eta = np.column_stack([np.ones(n), t, x, f == 1]), 0.5 + t - 0.3 * x
    for codes in (g, h, g // 3):
        root = rng.normal(size=(4, rng.integers(1, 5))) * rng.choice([0, 0.1, 0.3, 0.6], (4, 1))
        effects = rng.normal(size=(codes.max() + 1, root.shape[1])) @ root.T
        eta = eta + np.sum(columns * effects[codes], axis=1) * (1 if codes is g else 0.4)
    family = rng.choice(["gaussian", "poisson", "binomial"], p=[0.6, 0.2, 0.2])
    y = {
        "gaussian": lambda: rng.normal(eta, rng.choice([0.05, 0.5, 2])),
        "poisson": lambda: rng.poisson(np.exp(eta / 2)),
        "binomial": lambda: rng.binomial(1, expit(eta - 1)),
    }[family]()
    t = t * rng.choice([1, 30]) + rng.choice([0, 0, 20])
    data = pd.DataFrame({"y": y, "t": t, "x": x, "f": np.array(list("abc"))[f], "g": g, "h": h, "site": g // 3})
    method = rng.choice(["REML", "ML"]) if family == "gaussian" else "ML"
    return {"formula": f"y ~ t + x + {rng.choice(TERMS)}", "family": str(family), "method": str(method)}, data


def correlated_model(seed):
    """Series with gaps, in shuffled rows."""
    rng = np.random.default_rng(seed)
    shape = [(4, 40), (12, 12), (30, 6)][rng.integers(3)]
    g, t = np.indices(shape).reshape(2, -1)
    errors = lfilter([1, rng.choice([0, 0.5])], [1, -rng.choice([-0.4, 0, 0.5, 0.9])], rng.normal(size=shape)).ravel()
    x, effects = rng.random(len(t)), rng.normal(size=(shape[0], 2)) * rng.choice([0, 1], 2)
    y = x + errors + effects[g, 0] + effects[g, 1] * t / shape[1] + rng.normal(0, rng.choice([0, 0.5]), len(t))
    data = pd.DataFrame({"y": y, "x": x, "g": g, "t": t, "time": t + rng.uniform(-0.4, 0.4, len(t))})
    job = {"formula": "y ~ t + x", "correlation": CORRELATIONS[seed % 10], "method": str(rng.choice(["REML", "ML"]))}
    if random := [None, "list(g=~1)", "list(g=~t)"][rng.integers(3)]:
        job["random"] = random
    return job, data.sample(frac=rng.choice([0.8, 1]), random_state=rng)


def in_r(models):
    with tempfile.TemporaryDirectory() as folder:
        jobs = Path(folder, "jobs.json")
        jobs.write_text(json.dumps([job | {"data": data.to_dict("list")} for job, data in models]), encoding="utf-8")
        output = subprocess.check_output(["Rscript", Path(__file__).with_suffix(".R"), jobs])
    return json.loads(output)


def sweep(peer, estimator, make_model, seeds):
    models, outcomes, ratios = [make_model(seed) for seed in seeds], Counter(), []
    for seed, (job, data), theirs in zip(seeds, models, in_r(models), strict=True):
        start = time.perf_counter()
        model = estimator(data=data, **job)
        ratios.append(theirs["seconds"] / (time.perf_counter() - start))
        gap = model.score - (theirs["score"] or np.nan)
        outcome = "equal" if abs(gap) < EQUAL else "better" if gap < 0 else "worse" if gap > 0 else f"{peer} failed"
        outcomes.update([outcome] + ["not converged"] * (not model.converged))
        if outcome == "worse" or not model.converged:
            print(seed, job, f"{gap:.3f}", "" if model.converged else "not converged")
    print(dict(outcomes))
    median, tenth, worst = np.quantile(ratios, [0.5, 0.1, 0])
    print(f"{peer}'s time over ours: median {median:.1f}, tenth percentile {tenth:.1f}, worst {worst:.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=200)
    parser.add_argument("--correlated", type=int, default=60)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.models:
        sweep("lme4", gam, random_model, range(options.first_seed, options.first_seed + options.models))
    if options.correlated:
        sweep("nlme", gamm, correlated_model, range(options.first_seed, options.first_seed + options.correlated))


if __name__ == "__main__":
    main()
