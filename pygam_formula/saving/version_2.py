"""The migration from version 1 of the format to version 2."""

from __future__ import annotations

from pygam_formula.saving.document import Document, Json

_EXPONENTIAL_FAMILIES = {
    f"family.{name}"
    for name in [
        "binomial",
        "gamma",
        "gaussian",
        "inverse_gaussian",
        "negbin",
        "poisson",
        "quasi",
        "quasibinomial",
        "quasipoisson",
        "tweedie",
    ]
}


def to_version_2(document: Document) -> None:
    _merge_results(document)


def _merge_results(document: Document) -> None:
    """Version 1 had one result for ``gam`` and ``bam`` and another for the classical estimators."""
    parts = document.model["parts"]
    if "fit" in parts:
        parts["fitted"] = parts.pop("fit")
        _merge_penalised(document, document.record(parts["fitted"]))
    else:
        parts["fitted"] = parts.pop("state")
        _merge_classical(document, document.record(parts["fitted"]), document.record(parts.pop("figures")))
    fitted = document.fields(parts["fitted"])
    fitted["covariate_summaries"] = fitted.pop("landmarks")
    document.record(fitted["covariate_summaries"]["lazy"])["class"] = "data.covariate_summaries"


def _merge_penalised(document: Document, record: Json) -> None:
    fitted = record["fields"]
    fitted["penalised_fit"] = fitted.pop("estimate")
    document.record(fitted["penalised_fit"])["class"] = "fit.penalised"
    penalised, settings = document.fields(fitted["penalised_fit"]), document.fields(fitted["settings"])
    penalised["settings"] = fitted.pop("settings")
    fitted |= {name: penalised.pop(name) for name in ("coef", "edf", "scale", "deviance", "goodness", "nobs", "theta")}
    fitted["conditional"] = {"lazy": penalised.pop("covariance")}
    fitted["converged"] = document.fields(penalised["convergence"]).pop("converged")
    is_exponential = document.record(fitted["family"])["class"] in _EXPONENTIAL_FAMILIES
    fitted["scale_is_known"] = settings["scale"] is not None and (is_exponential or settings["method"] != "fREML")


def _merge_classical(document: Document, record: Json, figures: Json) -> None:
    record["class"], fitted = "fit", record["fields"]
    del fitted["uncertainty"], fitted["group_variances"]
    fitted |= {name: figures["fields"].pop(name) for name in ("deviance", "converged", "n_dropped")}
    figures["class"], figures["fields"]["loglik"] = "fit.goodness", {"float": "nan"}
    fitted["goodness"] = {"lazy": {"object": document.objects.index(figures)}}
