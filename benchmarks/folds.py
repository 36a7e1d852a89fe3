"""The default fit, ten folds, beside cv.glmnet and adelie."""

import os
from pathlib import Path

from benchmarks.measure import ROOT, compare, in_python, in_r, simulated
from benchmarks.rows import Row, agreeing, peer

# adelie needs NumPy 1, so it has an environment of its own.
_ADELIE = Path(os.environ.get("ADELIE_PYTHON", ROOT / ".venv-adelie/bin/python"))


def against_peers(family: str, rows: int, columns: int, least: float) -> Row:
    """Time the whole job on two cores."""
    if not _ADELIE.exists():
        raise SystemExit(
            f"There is no {_ADELIE}. Run `python -m venv .venv-adelie` and "
            "`.venv-adelie/bin/pip install adelie`, or set ADELIE_PYTHON to a Python that has it."
        )
    folder = simulated(rows, columns, family)
    ours, plain = agreeing(in_python("two_jobs", folder), in_r("whole_job", folder))
    (adelie,) = compare((_ADELIE, "-m", "benchmarks.adelie_side", folder))
    gain = plain.seconds / ours.seconds
    return Row(
        f"{family.capitalize()} {rows:,} × {columns}, cross-validated, `n_jobs=2`",
        str(ours),
        f"`cv.glmnet` in plain R: {plain}",
        f"{gain:.2f}× faster",
        f"{least:g}× faster, and ahead of adelie",
        gain >= least and ours.seconds < adelie.seconds,
        peer("adelie", adelie, ours),
    )


def very_tall() -> Row:
    """Show that memory does not grow with rows × terms."""
    (ours,) = compare(in_python("cross_validated", simulated(2_000_000, 20)))
    work = "Gaussian 2,000,000 × 20, cross-validated"
    return Row(work, str(ours), target="under 2 GB", met=ours.gigabytes < 2)
