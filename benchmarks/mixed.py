"""Time mixed models here and in R's gamm, gamm4 and lmer, and print a Markdown table.

    python benchmarks/mixed.py [--ratings FILE] [--size 1] [WORD ...]

Needs Debian's r-cran-gamm4 and r-cran-jsonlite. FILE is lme4's InstEval as CSV, which adds one more model. --size
multiplies the simulated rows, and words choose the models whose names contain them. R fits each model once, and ours
is the quicker of two fits. The last column is the largest gap between the fitted linear predictors, random effects
included, as a share of their standard deviation.
"""

import argparse
import json
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

from pygam_formula import gamm


class Model(NamedTuple):
    """``shape`` is the number of groups and the rows of each. ``options`` go to both sides."""

    name: str
    peer: str
    shape: tuple[int, int] | None
    formula: str
    options: dict[str, str]


SMOOTHS = "s(x) + s(t)"
AR1, SLOPES = "corAR1(form=~t|g)", "list(g=~t)"
MODELS = [
    Model("random slopes", "gamm", (500, 20), f"y ~ {SMOOTHS}", {"random": SLOPES}),
    Model("slopes and AR(1)", "gamm", (300, 20), f"y ~ {SMOOTHS}", {"random": SLOPES, "correlation": AR1}),
    Model("one long AR(1) series", "gamm", (1, 1200), f"y ~ {SMOOTHS}", {"correlation": "corAR1(form=~t)"}),
    Model("ARMA(1, 1)", "gamm", (20, 150), f"y ~ {SMOOTHS}", {"correlation": "corARMA(form=~t|g, p=1, q=1)"}),
    Model("spatial", "gamm", (10, 150), "y ~ s(x)", {"correlation": "corExp(form=~t+u|g)"}),
    Model("counts, AR(1)", "gamm", (40, 100), f"count ~ {SMOOTHS}", {"correlation": AR1, "family": "poisson"}),
    Model("crossed", "gamm4", (300, 20), f"y ~ {SMOOTHS}", {"random": "~(t|g) + (1|item)", "method": "REML"}),
    Model("binary", "gamm4", (200, 15), f"event ~ {SMOOTHS}", {"random": "~(1|g)", "family": "binomial"}),
    Model("many slopes", "lmer", (10_000, 10), "y ~ x + t + (t | g)", {"method": "REML"}),
    Model("ratings", "lmer", None, "y ~ service + (1 | s) + (1 | d) + (1 | dept)", {"method": "REML"}),
]


def simulate(groups: int, rows: int, size: float) -> pd.DataFrame:
    """Curves in x and t, with random intercepts and slopes, items, and AR(1) errors."""
    shape = (1, round(size * rows)) if groups == 1 else (max(round(size * groups), 2), rows)
    rng, (g, t) = np.random.default_rng(0), np.indices(shape).reshape(2, -1)
    (x, u), item, share = rng.random((2, len(t))), rng.integers(50, size=len(t)), t / shape[1]
    effects = rng.normal(0, 0.5, (shape[0], 2))
    eta = np.sin(6 * x) + np.cos(4 * share) + effects[g, 0] + effects[g, 1] * share + rng.normal(0, 0.2, 50)[item]
    y = eta + lfilter([0.5], [1, -0.5], rng.normal(size=shape)).ravel()
    responses = {"y": y, "count": rng.poisson(np.exp(1 + y / 2)), "event": rng.binomial(1, expit(eta))}
    return pd.DataFrame({"g": g, "t": t, "x": x, "u": u, "item": item, **responses})


def in_r(model: Model, data: pd.DataFrame) -> dict:
    job = {"peer": model.peer, "formula": model.formula, "family": "gaussian", "method": "ML"} | model.options
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "data.csv"), index=False)
        Path(folder, "job.json").write_text(json.dumps(job), encoding="utf-8")
        return json.loads(subprocess.check_output(["Rscript", Path(__file__).with_suffix(".R"), folder]))


def measure(model: Model, data: pd.DataFrame) -> list[str]:
    times = []
    for _ in range(2):
        start = time.perf_counter()
        eta = gamm(model.formula, data, **model.options).linear_predictor
        times.append(time.perf_counter() - start)
    cells, theirs = [model.name, f"{len(data):,}", f"{min(times):.3g} s", model.peer], in_r(model, data)
    if "error" in theirs:
        return [*cells, "failed", "", ""]
    gap = np.abs(eta - theirs["eta"]).max() / eta.std()
    return [*cells, f"{theirs['seconds']:.3g} s", f"{theirs['seconds'] / min(times):.1f}×", f"{gap:.3f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--ratings", type=Path)
    parser.add_argument("--size", type=float, default=1.0)
    options = parser.parse_args()
    print("| model | rows | ours | peer | its time | ratio | gap |\n| --- | ---: | ---: | --- | ---: | ---: | ---: |")
    for model in MODELS:
        if (model.shape or options.ratings) and any(word in model.name for word in options.words or [""]):
            data = simulate(*model.shape, options.size) if model.shape else pd.read_csv(options.ratings)
            print(f"| {' | '.join(measure(model, data))} |", flush=True)


if __name__ == "__main__":
    main()
