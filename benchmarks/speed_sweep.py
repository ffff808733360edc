"""Time random models of mixed terms, families and sizes beside mgcv, to find those on which we gain least.

    python benchmarks/speed_sweep.py [--models 200] [--first-seed 0]

Needs R with mgcv and jsonlite. The two packages take turns, each on one BLAS thread. mgcv is stopped after five
seconds, so the largest ratios are understated.
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from random_models import BASES, EXPONENTIAL, OTHERS
from threadpoolctl import threadpool_limits

import pygam_formula

# A fit is repeated until it has had this long, and the quickest counts.
SECONDS = 0.1
PATIENCE_SECONDS = 5
# Rows times coefficients squared, which is how mgcv's work grows.
MOST_WORK = {"gam": 1.5e7, "bam": 4e8}


def random_term(rng: np.random.Generator, x: str, z: str, factor: str, levels: int) -> tuple[str, int]:
    """A term, and about how many coefficients it has."""
    k = int(rng.choice([5, 10, 20]))
    choices = [
        *[(f's({x}, bs="{rng.choice(BASES)}", k={k})', k)] * 3,
        (f"te({x}, {z})", 25),
        (f"ti({x}, {z})", 16),
        (f"t2({x}, {z})", 25),
        (f"s({x}, {z}, k={3 * k})", 3 * k),
        (f's({x}, bs="ad", k=20, m=3)', 40),
        (f"s({x}, by={z})", 10),
        (factor, levels),
        (f"{factor} * {x}", 2 * levels),
        (f's({factor}, bs="re")', levels),
        (f's({factor}, bs="re") + s({x}, {factor}, bs="re")', 2 * levels),
        (f"{factor} + s({x}, by={factor}, k=5)", 10 * levels),
        (f's({x}, {factor}, bs="fs", k=5, m=1)', 5 * levels),
        (f's({x}) + s({x}, {factor}, bs="sz", k=5)', 10 * levels),
    ]
    return choices[rng.integers(len(choices))]


def random_job(seed: int) -> tuple[dict, pd.DataFrame]:
    rng = np.random.default_rng(seed)
    fitter, families = str(rng.choice(["gam", "gam", "bam"])), EXPONENTIAL | OTHERS
    names = [name for name in families if fitter == "gam" or name not in ("gaulss()", "ocat(R=3)")]
    shares = np.array([families[name][0] for name in names])
    family = str(rng.choice(names, p=shares / shares.sum()))
    n, size = 0, 1
    while not 3 * size < n <= MOST_WORK[fitter] / size**2:
        n = round(10 ** rng.uniform(2, 4.3) * (5 if fitter == "bam" else 1))
        levels = rng.choice([3, 6, 12, 40, 150], rng.integers(1, 4))
        terms = [random_term(rng, f"x{j}", f"z{j}", f"g{j}", count) for j, count in enumerate(levels)]
        size = sum(width for _, width in terms)
    data, eta = {}, np.zeros(n)
    for j, count in enumerate(levels):
        x, z, codes = rng.random(n), rng.random(n), rng.permutation(n) % count
        data |= {f"x{j}": x, f"z{j}": z, f"g{j}": np.char.add("level", codes.astype(str))}
        eta += (np.sin(6 * x) + z * np.cos(4 * x) + rng.normal(0, 0.6, count)[codes] * (0.5 + x)) / 2
    data["y"] = families[family][1](rng, eta / np.sqrt(len(levels)))
    method = str(rng.choice(["GCV.Cp", "REML", "REML"])) if family in EXPONENTIAL else "REML"
    options = {"method": method} if fitter == "gam" else {"discrete": bool(rng.random() < 0.7)}
    formula = ["y ~ " + " + ".join(text for text, _ in terms)] + ["~ s(x0, k=5)"] * (family == "gaulss()")
    job = {"seed": seed, "n": n, "fitter": fitter, "formula": formula, "family": family, "options": options}
    return job, pd.DataFrame(data).round(6)


def quickest(fit: Callable[[], object]) -> float:
    times = []
    while sum(times) < SECONDS:
        start = time.perf_counter()
        fit()
        times.append(time.perf_counter() - start)
    return min(times)


def measure(seed: int, mgcv: subprocess.Popen, file: Path) -> dict:
    job, data = random_job(seed)
    data.to_csv(file, index=False)
    print(
        json.dumps(job | {"file": str(file), "seconds": SECONDS, "patience": PATIENCE_SECONDS}),
        file=mgcv.stdin,
        flush=True,
    )
    theirs = float(mgcv.stdout.readline())
    data = data.astype({name: "category" for name in data if name.startswith("g")})
    fitter = getattr(pygam_formula, job["fitter"])
    ours = quickest(lambda: fitter(job["formula"], data, job["family"], **job["options"]))
    return job | {"ours": ours, "mgcv": theirs, "ratio": theirs / ours}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--models", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    command, environment = ["Rscript", Path(__file__).with_suffix(".R")], os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, encoding="utf-8"
        ) as mgcv,
        threadpool_limits(1),
    ):
        seeds = range(options.first_seed, options.first_seed + options.models)
        table = pd.DataFrame([measure(seed, mgcv, Path(folder, "data.csv")) for seed in seeds])
    print(f"mgcv failed on {table['mgcv'].isna().sum()} of {len(table)} models.")
    for name, rows in {"all": table.dropna(), "mgcv over 0.1 s": table[table["mgcv"] > 0.1]}.items():
        median, tenth, worst = rows["ratio"].quantile([0.5, 0.1, 0])
        print(f"{name}: {len(rows)} models, median {median:.1f}×, tenth percentile {tenth:.1f}×, worst {worst:.2f}×")
    print(table.nsmallest(20, "ratio").round(3).to_string(index=False))


if __name__ == "__main__":
    main()
