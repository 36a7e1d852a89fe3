"""The terms that a model's own cannot be told from, in words."""

from hstd_r.model.coefficients import alias_labels
from hstd_r.model.fitted import FittedModel
from hstd_r.reporting.text import printable

_MOST_LINES = 25
_MOST_ALIASES = 8


def alias_notes(model: FittedModel) -> list[str]:
    """Return a line for each selected term that has aliases; none if no term has."""
    aliases, notes = alias_labels(model), []
    for term, others in list(aliases.items())[:_MOST_LINES]:
        rest = f" and {len(others) - _MOST_ALIASES:,} more" * (len(others) > _MOST_ALIASES)
        notes.append(
            printable(f"{term} cannot be told from {', '.join(others[:_MOST_ALIASES])}{rest}.")
        )
    if len(aliases) > _MOST_LINES:
        notes.append(f"{len(aliases) - _MOST_LINES:,} more terms have aliases; see summary().")
    return notes
