"""Fit many random models here and in mgcv: count crashes and non-convergence, and compare the criteria.

    python benchmarks/sweep.py [--models 1000] [--first-seed 0] [--folder DIR]

Needs R with mgcv and jsonlite. With --folder, mgcv's results are kept and reused.
"""

import argparse
import json
import os
import subprocess
import tempfile
import warnings
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
from random_models import Case, random_model

from pygam_formula import ConvergenceWarning, GAMError, gam

# Two criteria count as equal within this much log-likelihood.
EQUAL = 0.01


def fit(case: Case, data: pd.DataFrame, **options):
    return gam(case.formula, data, case.family, method=case.method, select=case.select, **options)


def excess(model, score: float) -> float:
    """How far our criterion lies above this one, on the scale of a log-likelihood."""
    if model.method == "GCV":
        return model.nobs / 2 * np.log(model.score / score)
    return (model.score - score) * (model.nobs / 2 if model.method == "UBRE" else 1)


def outcome(case: Case, data: pd.DataFrame, theirs: dict) -> dict:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model = fit(case, data)
            model.summary()
        except GAMError as error:
            return {"status": "refused", "detail": str(error)}
        except Exception as error:
            return {"status": "crashed", "detail": repr(error)}
    if not model.converged:
        flagged = any(issubclass(each.category, ConvergenceWarning) for each in caught)
        return {"status": "not converged, with a warning" if flagged else "not converged, silently"}
    if not isinstance(theirs.get("score"), float | int):
        return {"status": "fitted where mgcv failed"}
    gap = excess(model, theirs["score"])
    status = "criterion " + ("worse than" if gap > EQUAL else "better than" if gap < -EQUAL else "equal to") + " mgcv's"
    if gap > EQUAL and excess(model, fit(case, data, sp=theirs["sp"]).score) < EQUAL:
        status += ", though mgcv's smoothing parameters do no better here"
    return {"status": status, "excess": gap, "edf_gap": model.edf_total - theirs["edf"]}


def run_mgcv(models: list[tuple[Case, pd.DataFrame]], folder: Path) -> list[dict]:
    (folder / "cases.jsonl").write_text(
        "".join(json.dumps(asdict(case)) + "\n" for case, _ in models), encoding="utf-8"
    )
    for case, data in models:
        if not (folder / f"{case.seed}.json").exists():
            data.to_csv(folder / f"{case.seed}.csv", index=False)
    # Rounding decides the penalty of mgcv's cs, and changes with the number of threads.
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder], env=one_thread, check=True)
    return [json.loads((folder / f"{case.seed}.json").read_text(encoding="utf-8")) for case, _ in models]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--folder", type=Path)
    options = parser.parse_args()
    models = [random_model(options.first_seed + i) for i in range(options.models)]
    with tempfile.TemporaryDirectory() as scratch:
        results = run_mgcv(models, options.folder or Path(scratch))
    table = pd.DataFrame(
        [
            asdict(case) | {"n": len(data)} | outcome(case, data, r)
            for (case, data), r in zip(models, results, strict=True)
        ]
    )
    print(table["status"].value_counts().to_string())
    print(table[~table["status"].str.contains("equal to|better than")].to_string(index=False))


if __name__ == "__main__":
    main()
