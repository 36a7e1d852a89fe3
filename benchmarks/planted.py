"""Plant one overwhelming effect in each of many tables, and demand it back.

    python -m benchmarks.planted [null] [--cases 500] [--jobs 2] [--first SEED] [--rows 300 300000]

`tests/support_planted.py` defines "overwhelming" and "lost". A case that is lost, even with a
warning, fails the run. With `null` the tables have no planted effect, and the guard's last check
may add a term in at most 1 fit of 100. To repeat one case: `--first SEED --cases 1`.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import pandas as pd

from hstd_r.estimators.base import fitted_model
from tests.support_planted import KINDS, fit, judge, make_case


def run(seed: int, rows: tuple[int, int], null: bool) -> tuple[str, str]:
    """Return one case's verdict and description."""
    words = "no case"
    try:
        case = make_case(seed, rows, planted=not null)
        words = case.words
        if not null:
            return judge(case)
        rescued = fitted_model(fit(case)[0]).unreduced.search.screened.get("rescued")
    except Exception as error:
        return "raised", f"{words}: {error!r}"
    return ("added", f"{words}: {rescued}") if rescued else ("quiet", words)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("mode", nargs="?", choices=["null"], help="plant no effect")
    parser.add_argument("--cases", type=int, help="500, or 200 with null")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--first", type=int, default=0, metavar="SEED")
    parser.add_argument("--rows", type=int, nargs=2, default=(300, 300_000))
    args = parser.parse_args()
    null = args.mode == "null"
    seeds = range(args.first, args.first + (args.cases or (200 if null else 500)))
    verdicts = ["quiet", "added", "raised"] if null else ["found", "warned", "lost", "raised"]
    table = pd.DataFrame(0, index=KINDS, columns=verdicts)
    one = partial(run, rows=tuple(args.rows), null=null)
    # R does not survive a fork.
    with ProcessPoolExecutor(args.jobs, mp_context=get_context("spawn")) as pool:
        results = (pool.map if args.jobs > 1 else map)(one, seeds)
        for seed, (verdict, words) in zip(seeds, results, strict=True):
            table.loc[KINDS[seed % len(KINDS)], verdict] += 1
            if verdict != verdicts[0]:
                print(f"seed {seed}, {verdict}: {words}", flush=True)
    table.loc["all"] = total = table.sum()
    print(table)
    if null:
        return int(total["raised"] > 0 or total["added"] > len(seeds) / 100)
    return int(total["found"] < len(seeds))


if __name__ == "__main__":
    sys.exit(main())
