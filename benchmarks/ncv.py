"""The processor time of NCV beside mgcv's, on one thread.

    python benchmarks/ncv.py

Prints a Markdown table. It needs Rscript with mgcv, and takes a minute or two.
"""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal
from threadpoolctl import threadpool_limits

from pygam_formula import gam

ADDITIVE = 's(t, k=20, bs="cr") + s(x, bs="cr") + s(z, bs="cr")'
# Rows, formula, family and neighbours.
MODELS = [
    (500, "y ~ s(t, k=40)", "gaussian", 4),
    (5000, f"y ~ {ADDITIVE}", "gaussian", None),
    (5000, f"y ~ {ADDITIVE}", "gaussian", 5),
    (5000, f"count ~ {ADDITIVE}", "poisson", 5),
    (5000, f"y ~ {ADDITIVE}", "gaussian", "g"),
]
# Each group is one neighbourhood, which is mgcv's quickest form. Version 1.9 renamed the elements of nei.
MGCV = """
a <- commandArgs(TRUE); suppressMessages(library(mgcv)); data <- read.csv(a[1]); n <- nrow(data)
h <- suppressWarnings(as.integer(a[4]))
out <- if (a[4] == "g") split(1:n, data$g) else if (!is.na(h)) lapply(1:n, function(i) max(1, i - h):min(n, i + h))
own <- if (a[4] == "g") out else as.list(1:n)
nei <- list(unlist(out), cumsum(lengths(out)), unlist(own), cumsum(lengths(own)))
names(nei) <- if (packageVersion("mgcv") < "1.9") c("k", "m", "i", "mi") else c("a", "ma", "d", "md")
fit <- function() gam(as.formula(a[2]), a[3], data, method = "NCV", nei = if (length(out)) nei)
times <- sapply(1:2, function(i) sum(system.time(model <<- fit())[1:2]))
cat(min(times), model$gcv.ubre)
"""


def simulate(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    t, (x, z) = np.linspace(0, 1, n), rng.random((2, n))
    y = np.sin(4 * np.pi * t) + np.sin(3 * x) + z**2 + signal.lfilter([0.5], [1, -0.6], rng.normal(size=n))
    return pd.DataFrame({"t": t, "x": x, "z": z, "g": np.arange(n) // 25, "y": y, "count": rng.poisson(np.exp(y / 2))})


def ours(data: pd.DataFrame, formula: str, family: str, neighbours: int | str | None) -> tuple[float, float]:
    start = time.process_time()
    score = gam(formula, data, family, method="NCV", neighbours=neighbours).score
    return time.process_time() - start, score


def theirs(data: pd.DataFrame, *model: object) -> tuple[float, ...]:
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder) / "data.csv")
        (script := Path(folder) / "fit.R").write_text(MGCV, encoding="utf-8")
        printed = subprocess.check_output(["Rscript", script, path, *map(str, model)], encoding="utf-8")
    return tuple(map(float, printed.split()))


def main() -> None:
    print("| rows | model | family | neighbours | seconds | mgcv | ratio | score / mgcv's |")
    print("| ---: | --- | --- | --- | ---: | ---: | ---: | ---: |")
    for n, formula, family, neighbours in MODELS:
        data = simulate(n)
        with threadpool_limits(1):
            seconds, score = min(ours(data, formula, family, neighbours) for _ in range(2))
        mgcv_seconds, mgcv_score = theirs(data, formula, family, neighbours)
        figures = f"{seconds:.3f} | {mgcv_seconds:.2f} | {mgcv_seconds / seconds:.1f} | {score / mgcv_score:.6f}"
        print(f"| {n:,} | `{formula}` | {family} | {neighbours} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
