"""Printing results: CSV that is safe to open in a spreadsheet, and a fitted model's three forms."""

import csv
import io
import json
import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from hstd_r.cli.terminal import printable

_INTERCEPT = "(Intercept)"
# Where the list separator is ";" or a tab, a spreadsheet starts a new cell after one, too.
_FORMULA_START = re.compile(r"""(^|[;\t\n])(?=[\s"]*[-=+@＝＋－＠])""")
_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?([eE][-+]?\d+)?", re.ASCII)


def print_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a table. Floats keep every digit, and None is an empty cell."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(_as_text, header))
    writer.writerows(map(_as_text, row) for row in rows)


def _as_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if not isinstance(value, str) or _NUMBER.fullmatch(value):
        return value
    return _FORMULA_START.sub(r"\1'", printable(value))


def print_model(model: Any, form: str, facts: dict[str, Any]) -> None:
    """Print a fitted model as "table", "csv" or "json"; JSON starts with `facts` about the run."""
    if form == "table":
        print(printable(str(model)))
        return
    summary = model.summary().reset_index()
    terms = _intercepts(model, facts["family"]) + summary.to_dict("records")
    if form == "csv":
        print_csv(list(summary), ([term.get(key) for key in summary] for term in terms))
        return
    if hasattr(model, "classes_"):
        facts = facts | {"classes": model.classes_.tolist()}
    if isinstance(getattr(model, "lambda_", None), float):
        facts = facts | {"lambda": model.lambda_}
    terms = [{key: term.get(key) for key in summary} for term in terms]
    print(json.dumps(facts | {"terms": terms, "provenance": model.provenance_}, indent=2))


def _intercepts(model: Any, family: str) -> list[dict[str, Any]]:
    row = {"term": _INTERCEPT, "kind": "intercept"}
    if family == "cox":
        return []
    if isinstance(model.intercept_, float):
        return [row | {"coef": float(model.intercept_)}]
    pairs = zip(model.classes_.tolist(), model.intercept_.tolist(), strict=True)
    return [row | {"class": label, "coef": coef} for label, coef in pairs]
