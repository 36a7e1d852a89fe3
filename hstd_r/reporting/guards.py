"""What the guard did, in words."""

from hstd_r.model.fitted import FittedModel


def guard_notes(model: FittedModel) -> list[str]:
    """Return the lines for a printed model; none if it has no guard."""
    return []


def guard_table(model: FittedModel) -> list[list[str]]:
    """Return the report's table, headings first; nothing if the model has no guard."""
    return []
