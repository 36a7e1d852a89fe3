"""Which column plays which part, and reading each as its part needs it."""

import argparse
import csv
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hstd_r.cli.attempt import Attempt
from hstd_r.cli.flags import form_of_target
from hstd_r.design.missing_codes import as_numbers
from hstd_r.design.spelling import YES_OR_NO, LevelIndex
from hstd_r.families.cox import warn_of_censoring_name
from hstd_r.tables.numbers import MISSING_NUMBERS, is_number
from hstd_r.tables.numeric import read_numbers
from hstd_r.tables.source import Column, Fix, TableError, quote, quote_some
from hstd_r.tables.table import Table, nearest, not_found
from hstd_r.tables.values import (
    NotAPredictor,
    read_categories,
    read_known_levels,
    read_predictor,
    read_text,
)

# The columns that are not predictors, by the flag that names them.
Parts = dict[str, list[Column]]

_PARTS = ("target", "entry", "time", "event", "trials", "weights", "offset", "exposure", "strata")

# For each predictor's name, its levels, or None for numbers.
Kinds = Mapping[str, Sequence[Any] | None]
Values = dict[Column, Any]

_FOR_CLASSES = "To predict classes, add --family binomial or --family multinomial."
_MAX_CLASSES = 20


def find_listed(
    table: Table, lists: Sequence[str] | None, flag: str, attempt: Attempt
) -> list[Column]:
    """Return the columns that a flag lists, each once."""
    found = []
    for name in table.split_names(lists or ()):
        with attempt.going_on():
            found.append(table.find(name, flag))
    return list(dict.fromkeys(found))


def find_parts(table: Table, args: argparse.Namespace, attempt: Attempt) -> Parts:
    """Look up the columns of the response, the weights and the like."""
    parts: Parts = {}
    for part in (*_PARTS, "groups"):
        given = getattr(args, part, None)
        if part == "target" and given and given[1:] and form_of_target(args) != "several":
            given = given[-1:]
            table.source.note(f"took the last --target, {quote(given[0])}; mgaussian fits several")
        if isinstance(given, list):
            parts[part] = find_listed(table, given, f"--{part}", attempt)
        elif given is not None:
            with attempt.going_on():
                parts[part] = [table.find(given, f"--{part}")]
    if args.target and not table.split_names(args.target[-1:]):
        raise table.absent(args.target[-1], "--target")
    if len(parts.get("target", ())) > 1 and form_of_target(args) != "several":
        problem = "several targets need --family mgaussian. Add that, or name one."
        raise TableError(problem, *([Fix("--family", "mgaussian")] if args.family is None else []))
    columns = [column for part in _PARTS for column in parts.get(part, ())]
    for position, column in enumerate(columns):
        if column in columns[:position]:
            raise TableError(f"column {quote(column.name)} is given two parts. Give it one.")
    return parts


def find_predictors(
    table: Table, parts: Parts, args: argparse.Namespace, attempt: Attempt
) -> list[Column]:
    """Return the columns that ``--columns`` lists, or else all that have no other part."""
    taken = {column for part in _PARTS for column in parts.get(part, ())}
    unused = set(taken)
    for name in table.split_names(args.exclude or ()):
        unused.update(table.find_all(name))
        if not table.find_all(name):
            attempt.errors.append(table.absent(name, "--exclude"))
    chosen = find_listed(table, args.columns, "--columns", attempt)
    if both := [column for column in chosen if column in taken]:
        raise TableError(
            f"column {quote(both[0].name)} already has another part, so it cannot be a "
            "predictor. Take it out of --columns."
        )
    attempt.stop_on_errors()
    if not args.columns:
        unused.update(parts.get("groups", ()))
        for column in (column for column in table.columns if column not in unused):
            with attempt.going_on(Fix("--exclude", column.name)):
                chosen += [column] if _is_predictor(table, column) else []
    return [column for column in chosen if column not in unused]


def _is_predictor(table: Table, column: Column) -> bool:
    name = quote(column.name)
    if column in table.row_names:
        table.source.note_omission(
            f"left out {name}, taken as row names; --columns can bring it in"
        )
        return False
    if column in table.nameless:
        cell = next(filter(None, column.cells))
        raise table.source.error(
            f"{column.name} has no name, but holds {quote(cell)}. If no separator has shifted "
            f"that cell, name the column or leave it out with --exclude {name}.",
            table.line_of(column, cell),
        )
    table.find(column.name, "the fit")  # refuses a name that two columns have
    return True


def spell_terms(table: Table, lists: list[str]) -> list[str]:
    """Return the terms of ``--keep``, with the names in them spelled as the file spells them."""

    def spell(name: str) -> str:
        found = table.find_all(name)
        return found[0].name if len(found) == 1 else name

    return [
        spell(term) if table.find_all(term) else "".join(map(spell, re.split(r"(:|\^2$)", term)))
        for term in table.split_names(lists)
    ]


def read_for_fit(
    table: Table,
    columns: list[Column],
    marked: set[Column],
    args: argparse.Namespace,
    attempt: Attempt,
) -> Values:
    """Read the predictors. With ``--guard``, IDs, dates and empty columns are left out."""
    values: Values = {}
    left_out = []
    for column in columns:
        with attempt.going_on(Fix("--exclude", column.name)):
            try:
                values[column] = _read(table, column, column in marked, args)
            except NotAPredictor:
                if not args.guard:
                    raise
                left_out.append(column.name)
    if left_out:
        names = quote_some(left_out, 30)
        table.source.note_omission(
            f"left out the columns of IDs, of dates or with no values: {names}"
        )
    if not values and not attempt.errors:
        raise table.source.error("no column is left as a predictor. A fit needs at least one.")
    for flag in ("levels", "reference") if not attempt.errors else ():
        for text in getattr(args, flag) or ():
            with attempt.going_on():
                _put_first(table, values, f"--{flag}", text)
    return values


def _read(table: Table, column: Column, is_marked: bool, args: argparse.Namespace) -> Any:
    if is_marked:
        read = read_categories(table, column)
    else:
        read = read_predictor(table, column, refuse_ids=args.guard and not args.columns)
    if pd.isna(read).all():
        name = quote(column.name)
        raise NotAPredictor(
            f"{table.source.name}: column {name} has no values. Add --exclude {name}."
        )
    return read


def split_named(table: Table, flag: str, text: str) -> tuple[Column, str, str]:
    """Return the column, its name as given and the value of COL=VALUE. Any name may hold a "="."""
    splits = [(text[:i], text[i + 1 :]) for i, letter in enumerate(text) if letter == "="]
    if not splits:
        example = "COL=SHAPE" if flag == "--shape" else "COL=LEVEL, such as arm=placebo"
        raise TableError(f"{flag} needs {example}, not {quote(text)}.")
    name, given = next((split for split in splits if table.find_all(split[0])), splits[0])
    return table.find(name, flag), name, given


def _put_first(table: Table, values: Values, flag: str, text: str) -> None:
    """Obey ``--reference COL=LEVEL`` or ``--levels COL=A,B``."""
    column, name, given = split_named(table, flag, text)
    if column not in values:
        raise TableError(
            f"{flag} names {quote(column.name)}, which is not a predictor. Take it out."
        )
    if not isinstance(values[column], pd.Categorical):
        if flag == "--reference" and as_numbers((given,)):
            return
        problem = f"{flag} needs levels, but column {quote(column.name)} is read as numbers."
        raise TableError(f"{problem} Add --categorical for it.", Fix("--categorical", column.name))
    levels = list(values[column].categories)
    names = list(map(str, levels))
    wanted = next(csv.reader([given]), [""]) if flag == "--levels" else [given]
    first = []
    for level in wanted:
        if len(found := LevelIndex(names).find(level)) != 1:
            near = nearest(level, names)[:1] if len(wanted) == 1 else []
            fixes = [Fix(flag, f"{name}={one}", text) for one in near]
            raise TableError(f"for {flag} {name}, {not_found('level', level, names)}", *fixes)
        first.append(levels[found[0]])
    order = list(dict.fromkeys(first + levels))
    values[column] = values[column].reorder_categories(order, flag == "--levels" or None)


def find_fitted(table: Table, kinds: Kinds, attempt: Attempt) -> dict[str, Column]:
    """Find a fit's predictors in another table."""
    found: dict[str, Column] = {}
    for name in kinds:
        with attempt.going_on():
            column = table.find(name, "the model")
            if column in found.values():
                raise table.source.error(
                    f"the model has two columns with names like {quote(name)}, and the file has "
                    f"only {quote(column.name)}. Add the other."
                )
            found[name] = column
    return found


def read_as_fitted(
    table: Table, columns: Mapping[str, Column], kinds: Kinds, guard: bool, attempt: Attempt
) -> Values:
    """Read each predictor as the fit did. The guard has a place for levels that it did not see."""
    values: Values = {}
    for name, column in columns.items():
        with attempt.going_on():
            if (levels := kinds[name]) is None:
                values[column] = read_numbers(table, column)
            else:
                values[column] = read_known_levels(table, column, levels, allow_new=guard)
    return values


def frame_of(table: Table, names: Sequence[str], values: Sequence[Any], rows: Any) -> pd.DataFrame:
    """Return the chosen rows of the columns, indexed by line."""
    chosen = (read if rows.all() else read[rows] for read in values)
    index = pd.Index(table.lines[rows], name=table.source.unit)
    return pd.DataFrame(dict(zip(names, chosen, strict=True)), index=index)


def has_classes(args: argparse.Namespace) -> bool:
    """Tell whether the target holds classes; with ``--trials`` it counts successes."""
    return form_of_target(args) == "classes"


def read_part(table: Table, column: Column, part: str) -> Any:
    """Return a column as the flag that names it needs it; a target of classes apart."""
    if part in ("strata", "groups"):
        return read_categories(table, column)
    if part == "event":
        warn_of_censoring_name(column.name)
        return _read_events(table, column)
    cells = [] if column.kind == "numbers" else table.to_parse(column)
    has_stored = column.numbers is not None and np.isfinite(column.numbers).any()
    if part == "target" and cells and not (has_stored or any(map(is_number, cells))):
        family = Fix("--family", "binomial" if len(cells) == 2 else "multinomial")
        raise table.source.error(
            f"column {quote(column.name)} holds text, such as {quote(cells[0])}. {_FOR_CLASSES}",
            None,
            *([family] if 1 < len(cells) <= _MAX_CLASSES else []),
        )
    if part == "target" and has_stored and column.kind == "levels":
        table.source.note(f"read the codes of column {quote(column.name)}. {_FOR_CLASSES}")
    values = read_numbers(table, column)
    if part in ("exposure", "trials"):
        refuse_rows(table, values <= 0, f"--{part} must be positive in column {quote(column.name)}")
    return values


def refuse_rows(table: Table, wrong: np.ndarray, rule: str) -> None:
    """Stop if any row breaks a rule."""
    if lines := table.lines[wrong].tolist():
        can_skip = len(lines) <= min(200, len(wrong) / 2) and table.source.separator is not None
        raise table.source.error(
            f"{rule}, but is not in {len(lines):,} of {len(wrong):,} rows. Fix or remove them.",
            lines[0],
            *(Fix("--skip", str(line)) for line in lines if can_skip),
        )


def read_classes(table: Table, column: Column, *, as_written: bool) -> pd.Categorical:
    """Return a target of classes; whole numbers stay numbers, so that 2 comes before 10."""
    classes = read_categories(table, column) if as_written else read_text(table, column)
    labels = list(map(str, classes.categories))
    if all(re.fullmatch(r"0|-?[1-9]\d{0,17}", label, re.ASCII) for label in labels):
        return classes.rename_categories(list(map(int, labels)))
    return classes


def _read_events(table: Table, column: Column) -> np.ndarray:
    """Return 1 for an event and 0 for a censored time, from numbers or from yes and no."""
    cells = [c for c in column.counts if c.lower() not in MISSING_NUMBERS]
    cells = [cell for cell in cells if cell not in (table.options.missing or ())]
    if all(cell.lower() in YES_OR_NO for cell in cells):
        truth = {cell: float(YES_OR_NO[cell.lower()]) for cell in cells}
        return np.array([truth.get(cell, np.nan) for cell in column.cells])
    if any(map(is_number, cells)) or (column.levels and column.numbers is not None):
        events = read_numbers(table, column)
        seen = set(events[~np.isnan(events)])
        if column.levels and seen in ({0, 1}, {1, 2}):
            event = quote(column.cells[np.nanargmax(events)])
            table.source.note(f"read {event} in column {quote(column.name)} as the event")
        if seen <= {0, 1}:
            return events
        if seen == {1, 2}:
            table.source.note(
                f"read column {quote(column.name)} as R's Surv does: 1 is censored, 2 an event"
            )
            return events - 1
    raise table.source.error(
        f"column {quote(column.name)} holds {quote_some(cells, 4)}, but --event needs 1 "
        "(or true, or yes) for an event and 0 (or false, or no) for a censored time. Recode it."
    )


def check_family(table: Table, column: Column, values: Any, family: str | None) -> None:
    """Hold the number of classes against the family, which is None if the user named none."""
    distinct = pd.unique(np.asarray(values))
    name = quote(column.name)
    if family == "binomial" and len(distinct) > 2:
        fix = Fix("--family", "multinomial", "binomial")
        raise table.source.error(
            f"--family binomial needs two classes, but column {name} has {len(distinct):,}: "
            f"{quote_some(list(map(str, distinct)), 5)}. Fix the labels, use --family "
            "multinomial or, for counts of successes, add --trials.",
            None,
            *([fix] if len(distinct) <= _MAX_CLASSES else []),
        )
    if len(distinct) == 2 and family == "multinomial":
        table.source.note(f"column {name} has two classes, so the model is binomial")
    if len(distinct) == 2 and family is None:
        table.source.note(f"column {name} has two values; --family binomial takes them as classes")
