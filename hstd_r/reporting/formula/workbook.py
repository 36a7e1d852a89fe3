"""A workbook in which one types a row, and live formulas give the prediction.

A user's text goes only into cells of text, never into a formula. Each level and each term has a row
of its own, so no formula grows with the number of terms.
"""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hstd_r.design.encoding import PLAIN, Variable
from hstd_r.design.forms import exact_text
from hstd_r.design.spelling import unused_name
from hstd_r.model.fitted import FittedModel
from hstd_r.reporting import facts
from hstd_r.reporting.formula.dialect import Dialect
from hstd_r.reporting.formula.formula import Column, Formula, formula_of, known_levels, spellings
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


def _headings(first: str, *others: str) -> list[_Cell]:
    return [_Cell(first, "heading"), *(_Cell(text, "right heading") for text in others)]


def _letters(column: int) -> str:
    from xlsxwriter.utility import xl_col_to_name

    return str(xl_col_to_name(column))


class _Sheets(Dialect):
    """The cells of the sheets Predict, Terms and Levels. Rows count from 1, as in a formula."""

    TIMES = "*"
    LOG = "LN({})"
    MAX = "MAX({},{})"
    MIN = "MIN({},{})"
    EXP = "EXP({})"

    def __init__(self, formula: Formula) -> None:
        super().__init__(formula)
        # Below the title, the advice, the results, and the headings and gaps between them.
        first = len(formula.intercept) + 7
        self.input_rows = {variable: row for row, variable in enumerate(formula.inputs, first)}
        levels = [(v, level) for v in formula.inputs for level in known_levels(v)]
        self._level_rows = {pair: row for row, pair in enumerate(levels, 2)}

    def number(self, number: float) -> str:
        return exact_text(number).upper()

    def value(self, variable: Variable) -> str:
        return f"Predict!C{self.input_rows[variable]}"

    def is_missing(self, variable: Variable) -> str:
        return f"IF(ISNUMBER(Predict!B{self.input_rows[variable]}),0,1)"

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
            [],
            _headings("Result", "Value", "Linear predictor"),
        ]
        for k, prediction in enumerate(self.predictions(etas)):
            coef = _letters(2 + k)
            total = f"SUMPRODUCT(Terms!B2:B{last},Terms!{coef}2:{coef}{last})"
            eta = "+".join([total, *self.offsets(k)])
            rows.append([_Cell(outputs[k]), _live(prediction, "result"), _live(eta)])
        rows += [[], _headings("Input", "Your value", "Used as")]
        return rows + [self._input(variable) for variable in formula.inputs]

    def _input(self, variable: Variable) -> list[_Cell]:
        cell = f"B{self.input_rows[variable]}"
        guard = variable.guard
        if variable.levels is not None:
            start = _Cell(known_levels(variable)[0], "level")
            empty = f'"{unused_name("(empty)", variable.levels)}"'
            if (missing := variable.missing_level) is not None:
                empty = f"Levels!B{self._level_rows[variable, missing]}"
            used = f'IF(ISBLANK({cell}),{empty},{cell}&"")'
            note = "One of the list."
            if guard:
                other = guard.reference if guard.fill is None else guard.fill
                note += f" Any other counts as {'none of them' if other is None else repr(other)}."
        elif guard:
            fill = float(guard.fill or 0)
            start = _Cell(fill, "number")
            low, high = map(self.number, guard.bounds)
            otherwise = f'IF({cell}="",{self.number(fill)},NA())'
            used = f"IF(ISNUMBER({cell}),MEDIAN({low},{cell},{high}),{otherwise})"
            note = f"Clipped to [{low}, {high}]; {fill:.10g} if empty."
        else:
            typical, note = self._unguarded(variable)
            start = _Cell(typical, "number")
            used = f"IF(ISNUMBER({cell}),{cell},NA())"
        return [_Cell(variable.name), start, _live(used), _Cell(note, "note")]

    def _unguarded(self, variable: Variable) -> tuple[float, str]:
        """Return a number to start from, and a note."""
        for offset in self.formula.offsets:
            if offset.variable == variable:
                return (1, "The exposure.") if offset.is_exposure else (0, "The offset.")
        polynomial = self.formula.model.polynomial.compact
        low, mean, high = polynomial.ranges[
            :, polynomial.encoding.labels.index(variable.label(PLAIN))
        ]
        short = float(f"{mean:.4g}")
        return short if low <= short <= high else mean, f"The fit saw {low:.10g} to {high:.10g}."

    def terms_sheet(self) -> _Rows:
        """Return each term's value for the typed row, and its coefficients."""
        formula = self.formula
        names = [f"Coefficient: {output}" for output in formula.outputs] or ["Coefficient"]
        rows = [
            _headings("Term", "Value", *names),
            [_Cell("(Intercept)"), _Cell(1), *map(_Cell, formula.intercept)],
        ]
        for term, coef in zip(formula.terms, formula.coef, strict=True):
            value = _live(self.TIMES.join(self.factors(term)))
            rows.append([_Cell(_label(term)), value, *map(_Cell, coef)])
        return rows

    def levels_sheet(self) -> _Rows:
        """Return 1 or 0 for each level. Unlike =, EXACT tells upper case from lower."""
        rows = [_headings("Factor", "Level", "Chosen", "Spellings")]
        for (variable, level), row in self._level_rows.items():
            texts = spellings(variable, level)
            own = f"D{row}:{_letters(2 + len(texts))}{row}"
            chosen = f"SUMPRODUCT(--EXACT({self.value(variable)},{own}))"
            spelled = (_Cell(text, "right") for text in texts)
            rows.append([_Cell(variable.name), _Cell(level, "right"), _live(chosen), *spelled])
        return rows


def _label(term: tuple[Column, ...]) -> str:
    labels = []
    for variable, code, centre in term:
        label = variable.label(code)
        shift = f"{'-' if centre > 0 else '+'}{exact_text(abs(centre))}"
        labels.append(f"({label}{shift})" if centre else label)
    return f"{labels[0]}^2" if term[1:] == term[:1] else ":".join(labels)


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
