"""The files of an export: tables in which users' text is safe, put where they harm nothing."""

import csv
import hashlib
import io
import os
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.design import terms as tm
from hstd_r.design.design import Design
from hstd_r.design.encoding import Encoding, Variable
from hstd_r.design.forms import Hinge, Log, Missing, Piece, Plain
from hstd_r.design.frames import raw_numbers
from hstd_r.design.terms import INTERCEPT
from hstd_r.families.base import Outcome
from hstd_r.messages import listed
from hstd_r.model.fitted import FittedModel
from hstd_r.reporting.text import printable
from hstd_r.selectors.reduction.monotone import Slopes

_R_FORMS = {Plain: "plain", Missing: "missing", Log: "log"}
# Where ";" separates cells, a formula can start after one too. An apostrophe that is already
# there gets a second, so that helpers.R can undo this.
_NEEDS_APOSTROPHE = re.compile(r"""(^|;)(?=[\s"]*[-=+@＝＋－＠]|')""")

Columns = list[tuple[str, Any]]

MANIFEST = "hstd_r.sha256"

_ENTRY = re.compile(r"([0-9a-f]{64})  (\w[\w.]*)")


def _guarded(text: object) -> str:
    return _NEEDS_APOSTROPHE.sub(r"\1'", printable(text))


def _level(text: object) -> str:
    """Guard text that R has to tell from other text: a spelled-out "\\n" is not a newline."""
    return _guarded(str(text).replace("\\", "\\\\"))


def _csv(columns: Columns) -> bytes:
    """Write numbered rows, with the byte-order mark by which Excel knows UTF-8."""
    text = io.StringIO()
    text.write("\ufeffrow,")
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(_guarded(name) for name, _ in columns)
    cells = [values if isinstance(values, list) else values.tolist() for _, values in columns]
    writer.writerows(zip(range(1, len(cells[0]) + 1), *cells, strict=True))
    return text.getvalue().encode()


def _levels(names: Any, codes: np.ndarray) -> list[str]:
    # The guard gives an unseen level the code -1. No level is written with a lone backslash.
    texts = [*(_level(name) for name in names), "\\(unseen)"]
    return [texts[code] for code in codes.astype(int).tolist()]


def data_files(
    name: str,
    model: FittedModel,
    frame: pd.DataFrame,
    outcome: Outcome,
    folds: np.ndarray | None = None,
) -> dict[str, bytes]:
    """Write the columns of an aligned X and then the response, as CSV and as exact doubles."""
    columns: Columns = []
    for j, variable in enumerate(model.encoding.variables):
        if variable.guard and variable.guard.left_out:
            columns.append((variable.name, [""] * len(frame)))
        elif variable.levels is None:
            columns.append((variable.name, raw_numbers(frame.iloc[:, j], variable.name)))
        else:
            codes = variable.codes(frame.iloc[:, j])
            columns.append((variable.name, _levels(variable.levels, codes)))
    if model.family.has_classes:
        columns.append(("y", _levels(model.family.labels, outcome.y)))
    else:
        columns += model.family.y_columns(outcome.y)
    if outcome.weights is not None:
        columns.append(("weight", outcome.weights))
    if outcome.offset is not None:
        columns += _by_output("offset", outcome.offset.reshape(len(frame), -1))
    if outcome.strata is not None:
        columns.append(("stratum", outcome.strata + 1))
    if folds is not None:
        columns.append(("fold", folds))
    text = np.full(len(frame), np.nan)
    exact = np.array([text if isinstance(v, list) else v for _, v in columns], dtype="<f8")
    return {f"{name}.csv": _csv(columns), f"{name}.bin": exact.tobytes()}


def _by_output(name: str, values: np.ndarray) -> Columns:
    if values.shape[1] == 1:
        return [(name, values[:, 0])]
    return [(f"{name}{k}", column) for k, column in enumerate(values.T, start=1)]


def design_files(design: Design, classes: np.ndarray | None) -> dict[str, bytes]:
    """Say what each encoded column is, and list any chosen pairs."""
    candidates = design.candidates
    files = {"columns.csv": _column_file(design.encoding, candidates.squares)}
    if candidates.pairs is not None and len(candidates.pairs):
        files["pairs.csv"] = _csv(_parents(candidates.pairs))
    if classes is not None:
        files["classes.csv"] = _csv([("name", [_level(label) for label in classes])])
    return files


def reduction_files(model: FittedModel) -> dict[str, bytes]:
    """Write a reduced model's own columns and coefficients."""
    files = {}
    if directions := model.constraints.directions(model.encoding.variables):
        slopes = Slopes.of_basis(model.encoding, directions, model.basis)
        rows = slopes.binding(model.polynomial.coef[:, 0])
        files["held.csv"] = _csv([(f"held{k}", row) for k, row in enumerate(rows, start=1)])
        scaling = [("centre", model.basis.centre), ("scale", model.basis.scale)]
        files["reduced_scaling.csv"] = _csv(scaling)
    return files | {
        "reduced_columns.csv": _column_file(model.encoding, tm.NONE),
        "reduced_coefficients.csv": coefficient_file(model)["coefficients.csv"],
    }


def _column_file(encoding: Encoding, squares: tm.Terms) -> bytes:
    """Say which column of X and which level each encoded column is."""
    variables = [encoding.variables[source] for source in encoding.sources]
    levels = [
        _level(variable.levels[level]) if variable.levels else ""
        for variable, level in zip(variables, encoding.codes, strict=True)
    ]
    squared = np.isin(np.arange(len(levels)), tm.first(squares))
    columns: Columns = [
        ("name", [_guarded(label) for label in encoding.labels]),
        ("predictor", encoding.sources + 1),
        ("level", levels),
        ("squared", squared.astype(int)),
    ]
    if encoding.guarded:
        rows = map(_guard_cells, variables, encoding.codes.tolist())
        cells = map(list, zip(*rows, strict=True))
        columns += zip(("form", "fill", "lower", "upper", "at"), cells, strict=True)
    return _csv(columns)


def _guard_cells(variable: Variable, code: int) -> tuple[Any, ...]:
    """Return the form, fill, bounds, and knot or shift, as ``guard.R.jinja`` reads them."""
    guard = variable.guard
    if guard is None or variable.levels is not None:
        return "level", 0, 0, 0, 0
    form = variable.forms[code]
    bounds = guard.bounds
    if isinstance(form, Hinge):
        return "above" if form.side > 0 else "below", guard.fill, *bounds, form.knot
    if isinstance(form, Piece):
        # A piece is its variable, clipped more narrowly.
        bounds = tuple(np.clip((form.low, form.high), bounds[0], bounds[1]).tolist())
        form = form.scale
    return _R_FORMS[type(form)], guard.fill, *bounds, guard.shift or 0


def penalty_file(design: Design, factors: np.ndarray) -> dict[str, bytes]:
    """Write each candidate's penalty factor."""
    names = [_guarded(label) for label in design.labels(design.candidates.all())]
    return {"penalties.csv": _csv([("term", names), ("factor", factors)])}


def _parents(terms: tm.Terms) -> Columns:
    second = np.where(tm.kind(terms) == tm.MAIN, 0, tm.second(terms) + 1)
    return [("first", tm.first(terms) + 1), ("second", second)]


def coefficient_file(model: FittedModel) -> dict[str, bytes]:
    """Write our coefficients by their columns' positions; the intercept has 0 and 0."""
    coef = np.vstack(model.original[::-1])
    names = [INTERCEPT, *(_guarded(label) for label in model.polynomial.labels)]
    parents = [(side, np.append(0, at)) for side, at in _parents(model.basis.terms)]
    return {"coefficients.csv": _csv([("term", names), *parents, *_by_output("coef", coef)])}


def write_folder(directory: str | os.PathLike[str], files: Mapping[str, bytes]) -> Path:
    """Write the files and their checksums. Only an earlier export's unedited files give way."""
    folder = Path(directory).expanduser()
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file. Give the export a folder.")
    sums = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    earlier = _earlier_export(folder)
    ours = {name for name, _ in [*earlier, *sums.items()]}
    found = {name: _checksum(folder / name) for name in ours if os.path.lexists(folder / name)}
    unedited = {name for name, _ in found.items() & (earlier | sums.items())}
    if blocking := sorted((found.keys() & files.keys()) - unedited):
        raise _in_the_way(folder, blocking)

    folder.mkdir(parents=True, exist_ok=True)
    manifest = "".join(f"{checksum}  {name}\n" for name, checksum in sums.items())
    contents = {**files, MANIFEST: manifest.encode()}
    # All is written before anything is replaced, so a full disk leaves the old export whole.
    with tempfile.TemporaryDirectory(dir=folder, prefix=".") as drafts:
        for name, content in contents.items():
            Path(drafts, name).write_bytes(content)
        for name in contents:
            Path(drafts, name).replace(folder / name)
    for name in unedited - files.keys():
        (folder / name).unlink()
    return folder


def _earlier_export(folder: Path) -> set[tuple[str, str | None]]:
    path = folder / MANIFEST
    if not os.path.lexists(path):
        return set()
    lines = path.read_text("ascii", "replace").splitlines() if path.is_file() else [""]
    entries = [_ENTRY.fullmatch(line) for line in lines]
    if not all(entries):
        raise _in_the_way(folder, [MANIFEST])
    return {(entry[2], entry[1]) for entry in entries if entry}


def _checksum(path: Path) -> str | None:
    if path.is_symlink() or not path.is_file():
        return None
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _in_the_way(folder: Path, names: list[str]) -> ValueError:
    return ValueError(
        f"{folder} has {listed(names)}, which the export would overwrite and which an export did "
        "not leave as they are. Move them, or give another folder."
    )
