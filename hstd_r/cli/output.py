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
    from hstd_r.model import coefficients
    from hstd_r.reporting.table import as_text, tabulate

    if form == "table":
        print(printable(as_text(tabulate(model))))
        return
    summary = coefficients.summary(model).reset_index()
    terms = _intercepts(model) + summary.to_dict("records")
    if form == "csv":
        print_csv(list(summary), ([term.get(key) for key in summary] for term in terms))
        return
    if model.family.has_classes:
        facts = facts | {"classes": model.family.labels.tolist()}
    if hasattr(model.search, "lambda_"):
        facts = facts | {"lambda": model.search.lambda_}
    terms = [{key: term.get(key) for key in summary} for term in terms]
    print(json.dumps(facts | {"terms": terms, "provenance": model.provenance}, indent=2))


def _intercepts(model: Any) -> list[dict[str, Any]]:
    family, intercepts = model.family, model.original[1].tolist()
    rows = [{"term": _INTERCEPT, "kind": "intercept", "coef": coef} for coef in intercepts]
    if family.outputs is not None:
        pairs = zip(rows, family.outputs.tolist(), strict=True)
        rows = [row | {family.output: label} for row, label in pairs]
    return rows if family.has_intercept else []
