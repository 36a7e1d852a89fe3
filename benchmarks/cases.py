"""The comparisons and their targets. Each case returns one row of the table."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.folds import against_peers, very_tall
from benchmarks.growth import growth, growth_beside_glmnet, other_family
from benchmarks.measure import (
    ROOT,
    Measure,
    compare,
    idle_gigabytes,
    in_python,
    in_r,
    simulated,
)
from benchmarks.rows import Row, agreeing, peer

# Where both sides spend their time in the same glmnet call, the ratio needs more timings.
_CLOSE_TURNS = 3


def _against_r(side: str, r_side: str, folder: Path, turns: int = 1) -> tuple[Measure, Measure]:
    return agreeing(in_python(side, folder), in_r(r_side, folder), turns)


def _scikit_learn(ours: Measure, folder: Path) -> str:
    (theirs,) = compare(in_python("scikit_learn", folder))
    return peer("scikit-learn", theirs, ours)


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


def all_probes() -> Row:
    (ours,) = compare(in_python("expression", ROOT))
    return Row("NCI60, 64 × 6,829 (23.3 million terms), 10-fold cross-validated", str(ours))


CASES: dict[str, Callable[[], Row]] = {
    "small": small,
    "paper": paper,
    "wide": wide,
    "genome": genome,
    "tall": tall,
    "stepwise": stepwise,
    "help": command_help,
    "folds-tall": partial(against_peers, "gaussian", 100_000, 20, 15),
    "folds-medium": partial(against_peers, "gaussian", 1000, 30, 1.6),
    "folds-wide": partial(against_peers, "gaussian", 500, 100, 1.6),
    "folds-binomial": partial(against_peers, "binomial", 20_000, 20, 1.6),
    "folds-memory": very_tall,
    "genome-cox": partial(other_family, "cox", 3),
    "genome-multinomial": partial(other_family, "multinomial", None),
    "dense-rows": partial(
        growth_beside_glmnet, "10× the rows, dense", False, (10_000, 20), (100_000, 20)
    ),
    "dense-terms": partial(
        growth_beside_glmnet, "10× the terms, dense", False, (269, 62), (269, 200)
    ),
    "screened-rows": partial(
        growth_beside_glmnet, "10× the rows, screened, whole path", True, (269, 1000), (2690, 1000)
    ),
    "screened-rows-capped": partial(
        growth, "10× the rows, screened, `dfmax=200`", "first_200_terms", (269, 1000), (2690, 1000)
    ),
    "screened-terms": partial(
        growth, "10× the terms, screened", "validated", (269, 3807), (269, 12_042)
    ),
    "all-probes": all_probes,
}
