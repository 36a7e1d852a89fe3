"""Printing results: CSV that is safe to open in a spreadsheet, and a fitted model's three forms."""

import csv
import io
import json
import math
import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

from hstd_r.cli.terminal import printable

_INTERCEPT = "(Intercept)"
# Where the list separator is ";" or a tab, a spreadsheet starts a new cell after one, too.
_FORMULA_START = re.compile(r"""(^|[;\t\n])(?=[\s"]*[-=+@＝＋－＠])""")
_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?([eE][-+]?\d+)?", re.ASCII)


def print_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a table. Floats keep every digit, and None is an empty cell."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    write_csv(sys.stdout, header, rows)


def write_csv(file: TextIO, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write what `print_csv` prints."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_as_text, header))
    writer.writerows(map(_as_text, row) for row in rows)


def _as_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if not isinstance(value, str) or _NUMBER.fullmatch(value):
        return value
    return _FORMULA_START.sub(r"\1'", printable(value))


def print_model(model: Any, form: str, facts: dict[str, Any], answers: dict[str, Any]) -> None:
    """Print a fitted model and further tables as "table", "csv" or "json", which has `facts`."""
    from hstd_r.model.fitted import Reduction, term_table
    from hstd_r.model.searches import Penalised
    from hstd_r.reporting import answers as answer_tables
    from hstd_r.reporting.table import as_text, tabulate

    if form == "table":
        parts = [as_text(tabulate(model)), *map(answer_tables.as_text, answers.values())]
        print(printable("\n\n".join(parts)))
        return
    summary = term_table(model)
    columns = [summary.index.name, *summary]
    terms = [{key: row.get(key) for key in columns} for row in _intercepts(model)]
    tables = {"terms": terms + records(summary)} | {k: records(v) for k, v in answers.items()}
    if form == "csv":
        # One rectangle, so that any program can read it.
        rows = [{"table": name} | row for name, table in tables.items() for row in table]
        header = dict.fromkeys(["table", *columns, *(key for row in rows for key in row)])
        names = list(header)[0 if answers else 1 :]
        print_csv(names, ([row.get(name) for name in names] for row in rows))
        return
    if model.family.has_classes:
        facts = facts | {"classes": model.family.labels.tolist()}
    if isinstance(model.unreduced.search, Penalised):
        facts = facts | {"lambda": model.unreduced.search.lambda_}
    if isinstance(model.search, Reduction):
        facts = facts | {"sizes": records(model.search.sizes.set_index("n_terms"))}
    if model.family.settable:
        facts = facts | {"family_args": model.family.user_args}
    if model.cautions:
        facts = facts | {"cautions": model.cautions}
    print(json.dumps(facts | tables | {"provenance": model.provenance}, indent=2, default=str))


def records(frame: Any) -> list[dict[str, Any]]:
    """Return a frame's rows with their labels, and None for what JSON has no number for."""
    names = [name or "term" for name in frame.index.names]
    # A subgroup's column may have the name of one of ours.
    names[1:] = [f"by {name}" if name in (*frame, "term", "table") else name for name in names[1:]]
    return [
        {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in row.items()}
        for row in frame.rename_axis(names).reset_index().to_dict("records")
    ]


def _intercepts(model: Any) -> list[dict[str, Any]]:
    family = model.family
    intercepts = model.original[1].tolist()
    rows = [{"term": _INTERCEPT, "kind": "intercept", "coef": coef} for coef in intercepts]
    if family.outputs is not None:
        pairs = zip(rows, family.outputs.tolist(), strict=True)
        rows = [row | {family.output: label} for row, label in pairs]
    return rows if family.has_intercept else []
