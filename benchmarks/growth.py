"""How time and memory grow with the rows and the terms, and how much of that is glmnet's own."""

from dataclasses import replace
from pathlib import Path

from benchmarks.measure import Command, Measure, compare, in_python, in_r, run, simulated
from benchmarks.rows import Row

Shape = tuple[int, int]

# "About ten times".
_MAX_GROWTH = 12


def _row(work: str, shapes: tuple[Shape, ...], before: Measure, after: Measure) -> Row:
    (smaller, larger), time = shapes, after.seconds / before.seconds
    memory = after.gigabytes / before.gigabytes
    return Row(
        f"{work}: {larger[0]:,} × {larger[1]:,}",
        str(after),
        f"{smaller[0]:,} × {smaller[1]:,}: {before}",
        f"{time:.1f}× time, {memory:.1f}× memory",
        f"at most {_MAX_GROWTH}×",
        max(time, memory) <= _MAX_GROWTH,
    )


def growth(work: str, side: str, *shapes: Shape) -> Row:
    """Compare a smaller fit with a larger one."""
    before, after = compare(*(in_python(side, simulated(*shape)) for shape in shapes))
    return _row(work, shapes, before, after)


def _plain(folder: Path, screened: bool) -> Command:
    """Return plain R's whole job, or one call of glmnet on the screened engine's last terms."""
    if screened:
        run(*in_python("write_working_set", folder))
    return in_r("working_set" if screened else "validated", folder)


def growth_beside_glmnet(work: str, screened: bool, *shapes: Shape) -> Row:
    """Judge our growth by that of plain R on the same columns, where that is over ten times."""
    folders = [simulated(*shape) for shape in shapes]
    before, after = compare(*(in_python("validated", folder) for folder in folders))
    r_before, r_after = compare(*(_plain(folder, screened) for folder in folders))
    row, theirs = _row(work, shapes, before, after), r_after.seconds / r_before.seconds
    most = _MAX_GROWTH * max(1, theirs / 10)
    return replace(
        row,
        ratio=f"{row.ratio}; {after.seconds / r_after.seconds:.1f}× plain R's time",
        target=f"{row.target}, or {_MAX_GROWTH / 10}× plain R's growth",
        met=after.seconds / before.seconds <= most
        and after.gigabytes / before.gigabytes <= _MAX_GROWTH,
        peer=f"plain R: {r_after} after {r_before}, {theirs:.1f}× time",
    )


def other_family(family: str, most: float | None) -> Row:
    """Compare the genome-wide path of a family with the Gaussian one."""
    folder = simulated(269, 12_042, family)
    gaussian, ours = compare(
        *(in_python("validated", one) for one in (simulated(269, 12_042), folder))
    )
    (plain,) = compare(_plain(folder, screened=True))
    ratio = ours.seconds / gaussian.seconds
    return Row(
        f"{family.capitalize()} 269 × 12,042, whole path",
        str(ours),
        f"Gaussian: {gaussian}",
        f"{ratio:.1f}× time",
        f"at most {most:g}×, under 2 GB" if most else "",
        (ratio <= most and ours.gigabytes < 2) if most else None,
        f"one glmnet call on the last working set: {plain}",
    )
