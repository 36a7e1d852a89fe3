"""A fitted model as text in another language."""

import re
from typing import Any

from hstd_r.messages import listed
from hstd_r.model.fitted import FittedModel
from hstd_r.reporting.formula.formula import formula_of
from hstd_r.reporting.formula.functions import Python, R
from hstd_r.reporting.formula.latex import Latex
from hstd_r.reporting.formula.sql import Query, Sql

_Writer = type[Sql | Python | R | Latex]
_DIALECTS: dict[str, _Writer] = {"sql": Sql, "python": Python, "r": R, "latex": Latex}
# How pandas writes a time with a zone or a fraction of a second, and a duration.
_UNPORTABLE = re.compile(r"[\d-]{10} [\d:]{8}[-+.][-+:\d]+|-?\d+ days \+?[\d:.]{8,}")


def to_code(model: FittedModel, language: str, times: Any = None, table: str | None = None) -> str:
    """Write the prediction on the response's scale, with the guard's filling and clipping."""
    dialect = _DIALECTS.get(str(language).lower())
    if dialect is None:
        raise ValueError(
            f"language must be one of {listed(_DIALECTS)}, not {language!r}. For a workbook, use "
            "to_excel."
        )
    formula = formula_of(model, times)
    for variable in formula.inputs if dialect in (Sql, R) else ():
        if odd := list(filter(_UNPORTABLE.fullmatch, variable.levels or ())):
            raise ValueError(
                f"Column {variable.name!r} has levels such as {odd[0]!r}, which each program "
                "writes in its own way. Make them plain dates or labels, and fit again."
            )
    if table is None:
        return dialect(formula).write()
    if dialect is not Sql:
        raise ValueError("Only SQL reads from a table. Leave the table out, or export as SQL.")
    return Query(formula, table).write()
