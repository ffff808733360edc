"""Time one Python package's fit, in that package's own environment. Called by speed.py.

python fit.py PACKAGE FOLDER
"""

import json
import re
import sys
import time
import warnings
from pathlib import Path

import numpy as np


def ours(job, columns):
    from pygam_formula import bam, gam

    data = _frame(columns)
    fitter, options = (bam, {"discrete": True}) if job["discrete"] else (gam, {"weights": columns.get("status")})
    if job["rho"]:
        options |= {"rho": job["rho"], "ar_start": columns["first"] > 0}
    return (
        lambda: fitter(job["formula"], data, job["family"], method=job["method"], **options),
        lambda model, rows: model.predict(data.head(rows), type="link"),
    )


def hea(job, columns):
    import polars as pl
    from hea import family, models

    data = pl.DataFrame(columns)
    chosen = getattr(family, job["family"].removesuffix("()"))
    return (
        lambda: models.gam(job["formula"][0], data, family=chosen(), method=job["method"]),
        lambda model, rows: model.predict(data.head(rows), type="link")["fit"],
    )


def gamrs(job, columns):
    """It has neither one-dimensional thin plate splines nor GCV, so it fits cubic splines by REML."""
    from gamrs import CrTerm, Gam, TeTerm

    y, x, position = _arrays(columns)
    terms = [
        TeTerm(cols=tuple(map(position, names)), k=(5, 5)) if basis == "te" else CrTerm(position(names[0]), k=k or 10)
        for basis, names, k in job["terms"]
    ]
    family = {"nb()": "negbin"}.get(job["family"], job["family"])
    return lambda: Gam(terms=terms, family=family).fit(x, y), lambda model, rows: model.predict(x[:rows], scale="link")


def pygam(job, columns):
    """Its P-splines, with its default grid search over one smoothing parameter for all the terms."""
    from pygam import LinearGAM, PoissonGAM, s, te
    from pygam.terms import TermList

    y, x, position = _arrays(columns)
    terms = [
        te(*map(position, names), n_splines=5) if basis == "te" else s(position(names[0]), n_splines=k or 10)
        for basis, names, k in job["terms"]
    ]
    estimator, link = {"gaussian": (LinearGAM, np.asarray), "poisson": (PoissonGAM, np.log)}[job["family"]]
    return (
        lambda: estimator(TermList(*terms)).gridsearch(x, y, progress=False),
        lambda model, rows: link(model.predict(x[:rows])),
    )


def glum(job, columns):
    """A floor: one unpenalised GLM on fixed B-splines, with no smoothness to choose."""
    from glum import GeneralizedLinearRegressor

    data = _frame(columns)
    terms = [name if basis == "factor" else f"bs({name}, df={(k or 10) - 1})" for basis, (name,), k in job["terms"]]
    options = {"family": job["family"], "formula": "y ~ " + " + ".join(terms), "alpha": 0, "drop_first": True}
    return (
        lambda: GeneralizedLinearRegressor(**options).fit(data),
        lambda model, rows: model.linear_predictor(data.head(rows)),
    )


def _frame(columns):
    import pandas as pd

    factors = {name: pd.Categorical(codes.astype(int)) for name, codes in columns.items() if name.startswith("id")}
    return pd.DataFrame(columns | factors)


def _arrays(columns):
    names = [name for name in columns if name != "y"]
    return columns["y"], np.column_stack([columns[name] for name in names]), names.index


def memory(field: str) -> int:
    return 1024 * int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text(encoding="utf-8"))[1])


def main() -> None:
    warnings.simplefilter("ignore")
    package, folder = sys.argv[1], Path(sys.argv[2])
    job = json.loads((folder / "job.json").read_text(encoding="utf-8"))
    columns = dict(zip(job["columns"], np.fromfile(folder / "data.bin").reshape(len(job["columns"]), -1), strict=True))
    fit, predict = {"ours": ours, "hea": hea, "gamrs": gamrs, "pygam": pygam, "glum": glum}[package](job, columns)
    Path("/proc/self/clear_refs").write_text("5", encoding="utf-8")  # the peak starts anew from here
    before, times, peak = memory("VmRSS"), [], 0
    while len(times) < job["runs"] and sum(times) < job["seconds"]:
        start = time.perf_counter()
        model = fit()
        times.append(time.perf_counter() - start)
        peak = peak or memory("VmHWM") - before
    result = {"times": times, "memory": peak, "eta": np.ravel(predict(model, job["rows"])).tolist()}
    if package == "ours":
        start = time.perf_counter()
        str(model.summary())
        result["summary"] = time.perf_counter() - start
    (folder / "result.json").write_text(json.dumps(result), encoding="utf-8")


if __name__ == "__main__":
    main()
