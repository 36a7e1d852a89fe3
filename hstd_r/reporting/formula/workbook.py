"""A workbook in which one types a row, and live formulas give the prediction.

A user's text goes only into cells of text, never into a formula. Each level and each term has a row
of its own, so no formula grows with the number of terms.
"""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hstd_r.design.encoding import Variable
from hstd_r.design.forms import exact_text
from hstd_r.design.missing_codes import INFINITE
from hstd_r.design.spelling import unused_name
from hstd_r.families.base import Link
from hstd_r.model.fitted import FittedModel
from hstd_r.postfit.base_case import BaseCase
from hstd_r.postfit.lookup import TooManyRowsError, lookup_tables, pair_grid
from hstd_r.reporting import facts
from hstd_r.reporting.formula.about_base import about_base
from hstd_r.reporting.formula.dialect import Dialect
from hstd_r.reporting.formula.formula import Formula, formula_of, known_levels, spellings
from hstd_r.types import FilePath

_MAX_FORMULA = 8192
_MAX_TEXT = 32767
_MIN_WIDTH = 19
_MAX_WIDTH = 60

_INPUT = {"bg_color": "#FFF8DC", "border": 1, "border_color": "#BBBBBB", "align": "right"}
_STYLES: dict[str, dict[str, Any]] = {
    "plain": {},
    "title": {"bold": True, "font_size": 13},
    "note": {"font_color": "#666666", "indent": 1},
    "prose": {"font_color": "#666666"},
    "heading": {"bold": True, "bottom": 1},
    "right heading": {"bold": True, "bottom": 1, "align": "right"},
    "right": {"align": "right"},
    "figure": {"num_format": "0.0000"},
    "result": {"bold": True, "bg_color": "#DDEBF7"},
    "number": _INPUT,
    # As text, a typed 01 or =A stays what it is.
    "level": _INPUT | {"num_format": "@"},
}


class _Cell(NamedTuple):
    content: str | float
    style: str = "plain"
    is_formula: bool = False


_Rows = list[list[_Cell]]


def _live(formula: str, style: str = "right") -> _Cell:
    return _Cell(formula, style, is_formula=True)


def _headings(first: str, *others: str | float) -> list[_Cell]:
    return [_Cell(first, "heading"), *(_Cell(text, "right heading") for text in others)]


def _letters(column: int) -> str:
    from xlsxwriter.utility import xl_col_to_name

    return str(xl_col_to_name(column))


class _Sheets(Dialect):
    """The cells of the sheets that compute. Rows count from 1, as in a formula."""

    TIMES = "*"
    LOG = "LN({})"
    MAX = "MAX({},{})"
    MIN = "MIN({},{})"
    EXP = "EXP({})"

    def __init__(self, formula: Formula) -> None:
        self.base = BaseCase.of(formula.model)
        super().__init__(about_base(formula, self.base))
        self._domains = {domain.variable: domain for domain in self.base.domains}
        self._times = formula.baseline.times if formula.baseline else []
        # Below the title, the advice, the results, and the headings and gaps between them.
        first = len(formula.intercept) + len(self._times) + 7
        self.input_rows = {variable: row for row, variable in enumerate(formula.inputs, first)}
        levels = [(v, level) for v in formula.inputs for level in known_levels(v)]
        self._level_rows = {pair: row for row, pair in enumerate(levels, 2)}
        guarded = [variable for variable in formula.inputs if variable.guard]
        self._missing_rows = {v: row for row, v in enumerate(guarded, 2 + len(levels))}

    def number(self, number: float) -> str:
        return exact_text(number).upper()

    def value(self, variable: Variable) -> str:
        return f"Predict!C{self.input_rows[variable]}"

    def is_missing(self, variable: Variable) -> str:
        return f"Levels!C{self._missing_rows[variable]}"

    def is_among(self, variable: Variable, levels: Sequence[str]) -> str:
        cells = [f"Levels!C{self._level_rows[variable, level]}" for level in levels]
        return f"({'+'.join(cells)})" if cells[1:] else cells[0]

    def indicator(self, variable: Variable, level: str) -> str:
        chosen = super().indicator(variable, level)
        if variable.guard:
            return chosen
        return f"IF(SUM({self.level_range(variable, 'C')})=0,NA(),{chosen})"

    def level_range(self, variable: Variable, column: str) -> str:
        """Refer to a factor's rows of the sheet Levels."""
        levels = known_levels(variable)
        first, last = (self._level_rows[variable, levels[end]] for end in (0, -1))
        return f"Levels!${column}${first}:${column}${last}"

    def predict_sheet(self) -> _Rows:
        """Return the results, and below them the inputs."""
        formula = self.formula
        outputs = formula.outputs or ["Prediction"]
        etas = [f"C{row}" for row in range(5, 5 + len(outputs))]
        last = len(formula.terms) + 2
        rows = [
            [_Cell(facts.headline(formula.model), "title")],
            [_Cell(f"Type in the yellow cells to get the {formula.meaning}.", "prose")],
            [_Cell("They start at the base case, from which every term is measured.", "prose")],
            _headings("Result", "Value", "Linear predictor"),
        ]
        for k, prediction in enumerate(self.predictions(etas)):
            coef = _letters(2 + k)
            total = f"SUMPRODUCT(Terms!B2:B{last},Terms!{coef}2:{coef}{last})"
            eta = "+".join([total, *self.offsets(k)])
            rows.append([_Cell(outputs[k]), _live(prediction, "result"), _live(eta)])
        for k, time in enumerate(self._times):
            rows.append([_Cell(f"Risk by time {time}"), _live(self._risk(k), "result")])
        rows += [[], _headings("Input", "Your value", "Used as")]
        return rows + [self._input(variable) for variable in formula.inputs]

    def _risk(self, time: int) -> str:
        baseline = self.formula.baseline
        assert baseline is not None
        survival = f"Baseline!{_letters(1 + time)}2"
        if baseline.stratum:
            chosen = self.level_range(baseline.stratum, "C")
            every = f"{survival}:{_letters(1 + time)}{1 + len(baseline.hazard)}"
            survival = f"IF(SUM({chosen})=0,NA(),SUMPRODUCT({chosen},{every}))"
        return f"1-{survival}^{self.odds('C5-Terms!C2')}"

    def _input(self, variable: Variable) -> list[_Cell]:
        cell = f"B{self.input_rows[variable]}"
        guard = variable.guard
        domain = self._domains.get(variable)
        base: Any = domain and domain.raw(np.array([domain.base])).tolist()[0]
        missing = self.is_missing(variable) if guard else f"ISBLANK({cell})"
        used = f"IF(ISNUMBER({cell}),{cell},NA())"
        if variable.levels is not None:
            base = base if domain else variable.levels[0]
            empty = f'"{unused_name("(empty)", variable.levels)}"'
            if variable.missing_level is not None:
                empty = f"Levels!B{self._level_rows[variable, variable.missing_level]}"
            used = f'IF({missing},{empty},{cell}&"")'
            note = "One of the list."
            if guard:
                other = guard.reference if guard.fill is None else guard.fill
                note += f" Any other counts as {'none of them' if other is None else repr(other)}."
        elif guard:
            fill = float(guard.fill or 0)
            low, high = map(self.number, guard.bounds)
            clipped = f"IF(ISNUMBER({cell}),MEDIAN({low},{cell},{high}),NA())"
            used = f"IF({missing},{self.number(fill)},{clipped})"
            codes = "".join(f" or {code}" for code in guard.codes if code not in INFINITE)
            note = f"Clipped to [{low}, {high}]; {fill:.10g} if empty{codes}."
        elif domain:
            note = "The fit saw {:.10g} to {:.10g}.".format(*domain.ends)
        elif any(each.is_exposure for each in self.formula.offsets if each.variable == variable):
            base, note = 1, "The exposure."
        elif self.formula.link is Link.LOG:
            base, note = 0, "The logarithm of the exposure: for an exposure of 2, type =LN(2)."
        else:
            base, note = 0, "The offset, which is added to the linear predictor."
        start = _Cell(base, "level" if variable.levels else "number")
        return [_Cell(variable.name), start, _live(used), _Cell(note, "note")]

    def terms_sheet(self) -> _Rows:
        """Return each term's value for the typed row, and its coefficients."""
        formula = self.formula
        names = [f"Coefficient: {output}" for output in formula.outputs] or ["Coefficient"]
        rows = [
            _headings("Term", "Value", *names),
            [_Cell("(Base case)"), _Cell(1), *map(_Cell, formula.intercept)],
        ]
        for label, term, coef in zip(self.base.labels, formula.terms, formula.coef, strict=True):
            value = _live(self.TIMES.join(self.factors(term)))
            rows.append([_Cell(label), value, *map(_Cell, coef)])
        return rows

    def levels_sheet(self) -> _Rows:
        """Return 1 or 0 for each level, and for each input's being missing.

        Unlike =, EXACT tells upper case from lower. As in ``predict``, a level that is not spelled
        exactly is still found if it is the only one alike, but for case and spaces.
        """
        rows = [_headings("Input", "Level", "Chosen", "Exact", "Alike", "Spellings")]
        for (variable, level), row in self._level_rows.items():
            texts = spellings(variable, level)
            value, own = self.value(variable), f"F{row}:{_letters(4 + len(texts))}{row}"
            folded = (f'LOWER(SUBSTITUTE({text}," ",""))' for text in (value, f"B{row}"))
            exact, alike = (f"SUM({self.level_range(variable, column)})" for column in "DE")
            tests = [
                f"IF(AND({exact}=0,{alike}=1),E{row},D{row})",
                f"SUMPRODUCT(--EXACT({value},{own}))",
                f"--EXACT({','.join(folded)})" if level != variable.missing_level else "0",
            ]
            spelled = (_Cell(text, "right") for text in texts)
            rows.append([_Cell(variable.name), _Cell(level, "right"), *map(_live, tests), *spelled])
        for variable, row in self._missing_rows.items():
            assert variable.guard is not None
            cell = f"Predict!B{self.input_rows[variable]}"
            numbers = [code for code in variable.guard.numeric_codes if np.isfinite(code)]
            codes: list[Any] = [*variable.guard.codes, *numbers]
            test = f"ISBLANK({cell})" if variable.levels else f'{cell}=""'
            if codes:
                test += f",SUMPRODUCT(--EXACT({cell},F{row}:{_letters(4 + len(codes))}{row}))>0"
            cells = (_Cell(code, "right") for code in ("", "", *codes))
            is_missing = _live(f"IF(OR({test}),1,0)")
            rows.append([_Cell(variable.name), _Cell("(no value)", "right"), is_missing, *cells])
        return rows

    def baseline_sheet(self) -> _Rows:
        """Return the base case's survival, by stratum and time."""
        baseline = self.formula.baseline
        assert baseline is not None
        names = self.formula.model.family.strata_names or ["Base case"]
        rows = ([_Cell(n), *map(_Cell, s)] for n, s in zip(names, baseline.survival, strict=True))
        return [_headings("Survival at time", *self._times), *rows]


def _tables_sheet(model: FittedModel) -> _Rows:
    """Return the look-up tables, one below another, with each pair as a grid."""
    try:
        tables = lookup_tables(model)
    except TooManyRowsError:
        return [[_Cell("The model is too large for look-up tables. Fit it with max_terms.")]]
    column, verb = ("ratio", "Multiply") if "ratio" in tables else ("effect", "Add")
    tables[column] = np.nan_to_num(tables[column])
    advice = f"{verb} the base and one {column} from each table. Interpolate between numbers."
    rows = [[_Cell(advice, "prose")]]
    outputs = [model.family.output] if model.family.outputs is not None else []
    keys = ["variable", "partner", *outputs]
    for (name, partner, *output), own in tables.groupby(keys, sort=False, dropna=False):
        title = name + "".join(f", for {each}" for each in output)
        if isinstance(partner, str):
            grid = pair_grid(own, column)
            rows += [[], [_Cell(f"{title} (down) by {partner} (across)", "title")]]
            rows.append(_headings("", *grid.columns))
        else:
            grid = own.set_index("value")[[column]]
            rows += [[], _headings(title, column)]
        for value, figures in zip(grid.index, grid.to_numpy().tolist(), strict=True):
            label = _Cell("" if value is None else value, "right")
            rows.append([label, *(_Cell(figure, "figure") for figure in figures)])
    return rows


def to_excel(model: FittedModel, path: FilePath, times: Any = None) -> None:
    """Write the workbook, replacing any file of that name."""
    try:
        import xlsxwriter
    except ImportError as error:
        raise ImportError(
            "A workbook needs the extra 'excel'. Run: pip install XlsxWriter"
        ) from error
    target = Path(path).expanduser()
    if target.suffix.lower() != ".xlsx":
        raise ValueError(f"Excel opens a workbook only by its ending. Name {str(path)!r} *.xlsx.")

    formula = formula_of(model, times)
    sheets = _Sheets(formula)
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        styles = {name: book.add_format(style) for name, style in _STYLES.items()}
        front = book.add_worksheet("Predict")
        _fill(front, sheets.predict_sheet(), styles)
        front.hide_gridlines(2)
        for variable, row in sheets.input_rows.items():
            if variable.levels is not None:
                choices = {"validate": "list", "source": f"={sheets.level_range(variable, 'B')}"}
                front.data_validation(f"B{row}", choices | {"show_error": not variable.guard})
        for name, rows in (("Terms", sheets.terms_sheet()), ("Levels", sheets.levels_sheet())):
            sheet = book.add_worksheet(name)
            _fill(sheet, rows, styles)
            sheet.freeze_panes(1, 0)
        _fill(book.add_worksheet("Tables"), _tables_sheet(model), styles)
        if formula.baseline:
            _fill(book.add_worksheet("Baseline"), sheets.baseline_sheet(), styles)
    target.write_bytes(content.getvalue())


def _fill(sheet: Any, rows: _Rows, styles: dict[str, Any]) -> None:
    widths: dict[int, int] = {}
    for row, cells in enumerate(rows):
        for column, (content, style, is_formula) in enumerate(cells):
            width = _MIN_WIDTH
            if not isinstance(content, str):
                sheet.write_number(row, column, content, styles[style])
            elif len(content) >= (_MAX_FORMULA if is_formula else _MAX_TEXT):
                raise ValueError(
                    f"Excel cannot hold a cell of {len(content):,} characters: the model has too "
                    "many classes, or too long a name or level. Export it as Python or R."
                )
            elif is_formula:
                # With no stored result, every program computes it on opening.
                sheet.write_formula(row, column, f"={content}", styles[style], "")
            elif content.startswith("<r>"):
                # XlsxWriter would take such text, in one piece, for its own XML.
                sheet.write_rich_string(row, column, "<", "r", content[2:], styles[style])
            else:
                sheet.write_string(row, column, content, styles[style])
                width = max(width, len(content) + 2) if cells[1:] else width
            widths[column] = max(widths.get(column, 0), min(width, _MAX_WIDTH))
    for column, width in widths.items():
        sheet.set_column(column, column, width)
    sheet.fit_to_pages(1, 0)
