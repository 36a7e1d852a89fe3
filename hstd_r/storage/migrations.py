"""Bringing the content of an older model file up to today's format."""

from typing import Any

from hstd_r.design.missing_codes import INFINITE
from hstd_r.families.known import wrapped_log_link
from hstd_r.storage.json_values import decode

_METHODS = {
    "HierarchicalLasso": "lasso",
    "HierarchicalLassoClassifier": "lasso",
    "HierarchicalStepwise": "stepwise",
    "HierarchicalSelector": "other",
    "Shim": "shim",
}


def _from_format_1(document: dict[str, Any]) -> None:
    document["cautions"] = []
    if "model" not in document:
        return
    model = document["model"]
    rule = document["details"].pop("probability_rule", "logistic")
    model["method"] = _METHODS[document["estimator"]]
    model["family_args"] = {} if model["classes"] is None else {"rule": rule}
    if model["method"] == "other" and model["family"] == "poisson":
        # Format 1 called every log link Poisson.
        given = decode(document["parameters"]["estimator"])
        family = wrapped_log_link(document["provenance"]["engine"], getattr(given, "power", None))
        model["family"] = family.name
        model["family_args"] = family.args
    model["explained"] = model["baseline"] = None
    model["aliases"] = []
    if model["method"] == "stepwise":
        document["details"] |= {key: document["parameters"][key] for key in ("start", "criterion")}
    model["has_groups"] = False
    document["reading"] = {}


def _from_format_2(document: dict[str, Any]) -> None:
    """Format 3 only adds keys that may be absent."""


def _from_format_3(document: dict[str, Any]) -> None:
    # Only the command knew the codes for missing that it was given.
    codes = [code for code in document.get("reading", {}).get("missing") or () if code]
    for model in filter(None, (document, document.get("full"))):
        if model.get("model", {}).get("method") == "lasso":
            # A guarded lasso did not keep the terms that its search had found.
            model["details"]["screened"] = None
        if codes and model["parameters"].get("guard"):
            model["parameters"]["missing_values"] = codes
            for variable in model["variables"]:
                variable["guard"]["codes"] = [*codes, *(() if variable["levels"] else INFINITE)]


# Each changes a document of its format, in place, into one of the next.
_STEPS = {1: _from_format_1, 2: _from_format_2, 3: _from_format_3}
FORMAT = max(_STEPS) + 1


def migrate(document: dict[str, Any]) -> None:
    """Change a document of any earlier format into one of `FORMAT`."""
    for version in range(document["format"], FORMAT):
        _STEPS[version](document)
