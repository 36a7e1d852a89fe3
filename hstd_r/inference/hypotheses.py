"""Which terms are tested together, and under what name."""

from dataclasses import dataclass

from hstd_r.design import terms as tm
from hstd_r.design.encoding import Encoding
from hstd_r.design.guard import LOG
from hstd_r.design.names import column_label


@dataclass(frozen=True)
class Hypothesis:
    """That a term has no effect. A number's logarithm and hinges count as the number.

    Attributes
    ----------
    whole
        For a level's term, the hypothesis about its whole factor.
    """

    name: str
    kind: str
    whole: "Hypothesis | None" = None
    is_whole: bool = False


def hypotheses(encoding: Encoding, terms: tm.Terms) -> dict[Hypothesis, list[int]]:
    """Return the positions among the terms that each hypothesis is about."""
    variables = [encoding.variables[source] for source in encoding.sources]
    names = [column_label(variable.name) for variable in variables]
    own = [names[j] if form >= LOG else encoding.labels[j] for j, form in enumerate(encoding.forms)]
    found: dict[Hypothesis, list[int]] = {}
    for position, columns in enumerate(tm.to_lists(terms)):
        whole = None
        if any(len(variables[j].levels or ()) > 2 for j in columns):
            merged = [names[j] if variables[j].levels else own[j] for j in columns]
            whole = Hypothesis(*_written(merged), is_whole=True)
            found.setdefault(whole, []).append(position)
        term = Hypothesis(*_written([own[j] for j in columns]), whole)
        found.setdefault(term, []).append(position)
    return found


def _written(parts: list[str]) -> tuple[str, str]:
    if len(parts) == 1:
        return parts[0], tm.KIND_NAMES[tm.MAIN]
    if parts[0] == parts[1]:
        return f"{parts[0]}^2", tm.KIND_NAMES[tm.SQUARE]
    return ":".join(parts), tm.KIND_NAMES[tm.INTERACTION]
