"""Bringing the content of an older model file up to today's format."""

from typing import Any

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
    model, rule = document["model"], document["details"].pop("probability_rule", "logistic")
    model["method"] = _METHODS[document["estimator"]]
    model["family_args"] = {} if model["classes"] is None else {"rule": rule}
    document["reading"] = {}


# Each changes a document of its format, in place, into one of the next.
_STEPS = {1: _from_format_1}
FORMAT = max(_STEPS) + 1


def migrate(document: dict[str, Any]) -> None:
    """Change a document of any earlier format into one of `FORMAT`."""
    for version in range(document["format"], FORMAT):
        _STEPS[version](document)
