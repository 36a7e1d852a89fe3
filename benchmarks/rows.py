"""A line of the table, and the check that both sides of a comparison found the same."""

import math
from dataclasses import dataclass

from benchmarks.measure import Command, Measure, compare


@dataclass(frozen=True)
class Row:
    """One line of the table. ``met`` is None where there is no target."""

    work: str
    ours: str
    against: str = ""
    ratio: str = ""
    target: str = ""
    met: bool | None = None
    peer: str = ""


def agreeing(ours: Command, plain: Command, turns: int = 1) -> tuple[Measure, Measure]:
    """Measure our side and plain R's, which have to give one answer."""
    first, second = compare(ours, plain, turns=turns)
    assert first.answer is not None and second.answer is not None
    if not math.isclose(first.answer, second.answer, rel_tol=1e-6):
        raise RuntimeError(f"{ours[-2]} found {first.answer}, but plain R found {second.answer}.")
    return first, second


def peer(name: str, theirs: Measure, ours: Measure) -> str:
    """Describe another library's time."""
    return f"{name}: {theirs} ({theirs.seconds / ours.seconds:.1f}× our time)"
