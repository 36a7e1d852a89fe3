"""The frames of ``assess``, ``significance``, ``effects`` and ``evaluate`` as readable tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.messages import counted, joined
from hstd_r.model.fitted import FittedModel
from hstd_r.postfit.lookup import TooManyRowsError, lookup_tables, pair_grid
from hstd_r.reporting.text import number, padded, printable, width

# Each kind of frame, by the argument of `report` that takes it: its own column, and its maker.
_KINDS = {
    "assessment": ("loss_se", "assess"),
    "significance": ("tested", "significance"),
    "effects": ("effect", "model.effects"),
}
_MAX_NAMED = 12


@dataclass(frozen=True)
class Answer:
    """A frame as text. ``numeric`` tells which columns stand to the right."""

    title: str
    headings: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    notes: list[str]


def checked(frame: Any, kind: str) -> pd.DataFrame | None:
    """Refuse an argument of ``report`` that is not the frame of its kind."""
    column, maker = _KINDS[kind]
    if frame is not None and not (isinstance(frame, pd.DataFrame) and column in frame):
        raise ValueError(f"{kind} must be the frame that {maker}() returns. Pass that, or None.")
    return frame


def as_text(frame: pd.DataFrame) -> str:
    """Write any of the frames for a terminal, with its title and its notes."""
    answer = tabulate(frame)
    lines = [answer.headings, *answer.rows] if answer.rows else []
    widths = [max(map(width, column)) for column in zip(*lines, strict=True)]
    table = [
        "  ".join(
            cell.rjust(room) if numeric else padded(cell, room)
            for cell, room, numeric in zip(line, widths, answer.numeric, strict=True)
        ).rstrip()
        for line in lines
    ]
    return "\n\n".join("\n".join(part) for part in ([answer.title], table, answer.notes) if part)


def tabulate(frame: pd.DataFrame) -> Answer:
    """Lay out any of the frames."""
    if "is_training" in frame.attrs:
        return _evaluation(frame)
    if "effect" in frame:
        return _effects(frame)
    return _significance(frame) if "p_value" in frame else _assessment(frame)


def lookups(model: FittedModel) -> list[Answer]:
    """Lay out the look-up tables, with each pair as a grid; in ratios if the link has them."""
    try:
        frame = lookup_tables(model)
    except TooManyRowsError:
        return []
    family = model.family
    column = "ratio" if family.ratio else "effect"
    keys = ["variable", "partner", *([] if family.outputs is None else [family.output])]
    tables = []
    for (name, partner, *output), rows in frame.groupby(keys, sort=False, dropna=False):
        title = name if pd.isna(partner) else f"{name} (down) with {partner} (across)"
        if pd.isna(rows["value"].iloc[0]):
            # A model with no intercept has only ratios against its base case.
            if not family.has_intercept:
                continue
            title, grid = "Base case", pd.DataFrame({column: rows[column].to_numpy()}, [""])
        elif pd.isna(partner):
            grid = rows.set_index("value")[[column]]
        else:
            grid = pair_grid(rows, column)
        grid = grid.rename(index=_value, columns=_value)
        tables.append(_answer(printable(", for ".join(map(str, [title, *output]))), grid, []))
    return tables


def _value(value: Any) -> str:
    return (
        f"{value:,.14g}".replace(",", "," * (abs(value) >= 1e4))
        if isinstance(value, float)
        else str(value)
    )


def p_value(p: float) -> str:
    """Write a p-value to two digits."""
    return "<0.0001" if p < 1e-4 else f"{p:.2g}"


def which_rows(evaluation: pd.DataFrame) -> str:
    """Count the rows that were judged, and say whether the model was fitted to them."""
    are = "are" if evaluation.attrs["is_training"] else "are not"
    return f"{counted(evaluation.attrs['rows'], 'row')}, which {are} the training rows"


def _evaluation(frame: pd.DataFrame) -> Answer:
    about = "actual" if "actual" in frame else "the estimate"
    notes = [f"lower and upper: the confidence interval of {about}."]
    notes += [printable(f"{name}: {why}") for name, why in frame.attrs["reasons"].items()]
    return _answer(f"Judged on {which_rows(frame)}", frame.rename(index=_value), notes[:_MAX_NAMED])


def _assessment(frame: pd.DataFrame) -> Answer:
    folds = f", in {frame.attrs['folds']} folds" if "folds" in frame.attrs else ""
    notes = [
        f"loss: the {frame.attrs.get('loss', 'deviance').lower()} of held-out rows. Each fold "
        "selects and tunes anew.",
        "difference: in loss from the row above, with the standard error of the paired folds.",
    ]
    return _answer(f"Prediction of held-out rows{folds}", frame, notes)


def _significance(frame: pd.DataFrame) -> Answer:
    notes = [
        "p_value allows for the selection and for the number of tests.",
        "frequency: the share of the splits that selected the term.",
    ]
    return _answer("Significance after selection", frame, notes)


def _effects(frame: pd.DataFrame) -> Answer:
    # A factor's levels stay together: under the guard its reference has a row, of 0.
    factors = [str(label).partition("[")[0] for label in frame.index.get_level_values(0)]
    acts = (frame["effect"] != 0).groupby(np.array(factors)).transform("any").to_numpy()
    notes = [
        "effect: the mean slope of a numeric predictor, or the mean contrast of a level with "
        "the reference."
    ]
    if frame.attrs.get("estimates") == "refit":
        notes.append("Estimates and intervals are those of an unpenalised refit to these rows.")
    if "step" in frame:
        notes.append("Only the ratio per step is for that many units; the rest are for one.")
    if references := frame.attrs.get("references"):
        notes.append(f"References: {joined([printable(r) for r in references], _MAX_NAMED)}.")
    for pool in frame.attrs.get("pooled", ()):
        names = joined([printable(label) for label in pool], _MAX_NAMED)
        notes.append(f"{names} have no term, so they are pooled: no interval is one level's own.")
    if frame.attrs.get("per_exposure"):
        notes.append("It is per unit of exposure.")
    elif frame.attrs.get("has_offset") and "hazard_ratio" not in frame:
        notes.append("It is at each row's own offset or exposure, not per unit of exposure.")
    if "hazard_ratio" in frame:
        notes.append("It is on the scale of the log hazard.")
    if idle := frame.index[~acts].get_level_values(0).nunique():
        notes.append(f"Not shown: {idle:,} with an effect of 0.")
    by = f", by {printable(frame.index.names[1])}" if frame.index.nlevels > 1 else ""
    return _answer(f"Average effects{by}", frame[acts], notes)


def _answer(title: str, frame: pd.DataFrame, notes: list[str]) -> Answer:
    levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
    columns = [*levels, *(column for _, column in frame.items())]
    numeric = [False] * len(levels) + [dtype.kind in "fiu" for dtype in frame.dtypes]
    cells = [[_cell(value, column.name) for value in column] for column in columns]
    headings = [printable(column.name or "") for column in columns]
    return Answer(title, headings, [list(row) for row in zip(*cells, strict=True)], numeric, notes)


def _cell(value: Any, column: Any) -> str:
    if not isinstance(value, float):
        return printable(value)
    if np.isnan(value):
        return ""
    if "_ratio" in str(column) and 1e-12 < abs(value - 1) < 0.01:
        return f"{value:.{1 - int(np.floor(np.log10(abs(value - 1))))}f}"
    formats = {"p_value": p_value, "frequency": "{:.2f}".format, "step": "{:,.12g}".format}
    return formats.get(column, number)(value)
