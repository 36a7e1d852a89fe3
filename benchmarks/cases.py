"""The comparisons and their targets. Each case returns one row of the table."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from benchmarks.measure import (
    ROOT,
    Measure,
    compare,
    expression,
    idle_gigabytes,
    in_python,
    in_r,
    simulated,
)

# "About ten times".
_MOST_GROWTH = 12
# Where both sides spend their time in the same glmnet call, the ratio needs more timings.
_CLOSE_TURNS = 3


@dataclass(frozen=True)
class Row:
    """One line of the table. ``met`` is None where there is no target."""

    work: str
    ours: str
    against: str = ""
    ratio: str = ""
    target: str = ""
    met: bool | None = None
    scikit_learn: str = ""


def _against_r(side: str, r_side: str, folder: Path, turns: int = 1) -> tuple[Measure, Measure]:
    ours, plain = compare(in_python(side, folder), in_r(r_side, folder), turns=turns)
    assert ours.answer is not None and plain.answer is not None
    if not math.isclose(ours.answer, plain.answer, rel_tol=1e-6):
        raise RuntimeError(f"{side} found {ours.answer}, but plain R found {plain.answer}.")
    return ours, plain


def _scikit_learn(ours: Measure, folder: Path) -> str:
    (theirs,) = compare(in_python("scikit_learn", folder))
    return f"{theirs} ({theirs.seconds / ours.seconds:.1f}× our time)"


def _overhead(side: str, shape: tuple[int, int], work: str, against: str, most: float) -> Row:
    folder = simulated(*shape)
    ours, plain = _against_r(side, side, folder, _CLOSE_TURNS)
    ratio = ours.seconds / plain.seconds
    return Row(
        f"{shape[0]} × {shape[1]}, {work}",
        str(ours),
        f"{against}: {plain}",
        f"{ratio:.2f}×",
        f"at most {most:.1f}×",
        ratio <= most,
        _scikit_learn(ours, folder),
    )


def small() -> Row:
    against = "`cv.glmnet` on the ready design"
    return _overhead("cross_validated", (200, 10), "cross-validated", against, 1.2)


def paper() -> Row:
    return _overhead("validated", (269, 200), "validation set", "plain R", 1.0)


def wide() -> Row:
    folder = simulated(269, 1000)
    ours, plain = _against_r("validated", "validated", folder)
    gain = plain.seconds / ours.seconds
    return Row(
        "269 × 1,000, validation set",
        str(ours),
        f"dense glmnet in plain R: {plain}",
        f"{gain:.1f}× faster",
        "15× faster, under 1 GB",
        gain >= 15 and ours.gigabytes < 1,
        _scikit_learn(ours, folder),
    )


def genome() -> Row:
    folder = simulated(269, 12_042)
    sides = ("validated", "symmetric_product", "general_product")
    ours, *products = compare(*(in_python(side, folder) for side in sides))
    one = min(product.seconds for product in products)
    ratio = ours.seconds / (100 * one)
    return Row(
        "269 × 12,042 (72.5 million terms), whole path",
        str(ours),
        f"100 float32 XᵀX: 100 × {one:.2f} s",
        f"{ratio:.2f}×",
        "at most 2.5×, under 2 GB",
        ratio <= 2.5 and ours.gigabytes < 2,
    )


def tall() -> Row:
    folder = simulated(100_000, 20)
    ours, plain = _against_r("validated", "validated", folder)
    time, memory = ours.seconds / plain.seconds, ours.gigabytes / plain.gigabytes
    added = ours.gigabytes - idle_gigabytes(in_python("validated", folder))
    added_in_r = plain.gigabytes - idle_gigabytes(in_r("validated", folder))
    return Row(
        "100,000 × 20, validation set",
        str(ours),
        f"plain R: {plain}",
        f"{time:.2f}× time, {memory:.2f}× memory ({added / added_in_r:.2f}× above idle)",
        "at most 1.0× in both",
        max(time, memory) <= 1,
        _scikit_learn(ours, folder),
    )


def stepwise() -> Row:
    ours, plain = _against_r("fast_stepwise", "stepwise", simulated(200, 10))
    gain = plain.seconds / ours.seconds
    return Row(
        "fast stepwise, 200 × 10, whole `fit`",
        str(ours),
        f"`stats::step` on the ready design: {plain}",
        f"{gain:.1f}× faster",
        "50× faster",
        gain >= 50,
    )


def command_help() -> Row:
    (ours,) = compare(in_python("help_imports", ROOT))
    found = f"{ours.seconds * 1e3:.0f} ms, {ours.answer} modules of scikit-learn or rpy2"
    return Row("`hstd-r --help`", found, target="imports neither", met=ours.answer == 0)


def _growth(work: str, side: str, smaller: tuple[int, int], larger: tuple[int, int]) -> Row:
    before, after = compare(*(in_python(side, simulated(*shape)) for shape in (smaller, larger)))
    time, memory = after.seconds / before.seconds, after.gigabytes / before.gigabytes
    return Row(
        f"{work}: {larger[0]:,} × {larger[1]:,}",
        str(after),
        f"{smaller[0]:,} × {smaller[1]:,}: {before}",
        f"{time:.1f}× time, {memory:.1f}× memory",
        f"at most {_MOST_GROWTH}×",
        max(time, memory) <= _MOST_GROWTH,
    )


def _dense_growth(work: str, smaller: tuple[int, int], larger: tuple[int, int]) -> Row:
    """Give plain R's growth beside ours."""
    row = _growth(work, "validated", smaller, larger)
    before, after = compare(*(in_r("validated", simulated(*shape)) for shape in (smaller, larger)))
    return replace(row, ratio=f"{row.ratio} (plain R: {after.seconds / before.seconds:.1f}× time)")


def all_probes() -> Row:
    (ours,) = compare(in_python("expression", expression()))
    return Row("ALL, 123 × 12,625 (79.7 million terms), 10-fold cross-validated", str(ours))


CASES: dict[str, Callable[[], Row]] = {
    "small": small,
    "paper": paper,
    "wide": wide,
    "genome": genome,
    "tall": tall,
    "stepwise": stepwise,
    "help": command_help,
    "dense-rows": partial(_dense_growth, "10× the rows, dense", (10_000, 20), (100_000, 20)),
    "dense-terms": partial(_dense_growth, "10× the terms, dense", (269, 62), (269, 200)),
    "screened-rows": partial(
        _growth, "10× the rows, screened, whole path", "validated", (269, 1000), (2690, 1000)
    ),
    "screened-rows-capped": partial(
        _growth, "10× the rows, screened, `dfmax=200`", "first_200_terms", (269, 1000), (2690, 1000)
    ),
    "screened-terms": partial(
        _growth, "10× the terms, screened", "validated", (269, 3807), (269, 12_042)
    ),
    "all-probes": all_probes,
}
