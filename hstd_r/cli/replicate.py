"""``hstd-r replicate``: recompute the paper, cell by cell."""

import argparse
import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

from hstd_r.cli.terminal import note

HELP = "recompute the paper's tables and judge every printed cell"

_LAST_TABLE = 14
_SECONDS_TO_CONNECT = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    add = parser.add_argument
    add("--out", required=True, metavar="DIR", help="folder for the results; a killed run resumes")
    add("--quick", action="store_true", help="use the fast stepwise engine, and leave SHIM out")
    add("--no-shim", action="store_true", help="use R's step, and leave SHIM out")
    add("--tables", type=_tables, default="1-14", metavar="3,5", help="which tables (default: all)")
    add(
        "--jobs", type=_jobs, default=-1, metavar="N", help="worker processes (default: one a core)"
    )
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    add("--seed", type=int, default=12345, help="another seed than the paper's 12345")


def _tables(text: str) -> tuple[str, ...]:
    numbers: set[int] = set()
    for part in text.split(","):
        found = re.fullmatch(r"\s*([0-9]+)(?:-([0-9]+))?\s*", part)
        first, last = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
        if not 1 <= first <= last <= _LAST_TABLE:
            raise argparse.ArgumentTypeError(
                f"{part!r} is no table. Give numbers from 1 to {_LAST_TABLE}, as in 3,5 or 1-8."
            )
        numbers.update(range(first, last + 1))
    return tuple(str(number) for number in sorted(numbers))


def _jobs(text: str) -> int:
    if not re.fullmatch(r"-?[1-9][0-9]*", text):
        raise argparse.ArgumentTypeError(f"{text!r} is no number of workers. Give 1 or more.")
    return int(text)


def run(args: argparse.Namespace) -> int:
    """Print the outcome; return 1 if a cell differs or heredity failed."""
    from hstd_r.replication.audit import run_audit
    from hstd_r.replication.plan import Plan

    folder = Path(args.out).expanduser()
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"--out {folder} is a file. Give a folder.")
    plan = Plan(args.tables, args.quick, args.seed, shim=not args.no_shim)
    with _on_dask(args.scheduler) if args.scheduler else contextlib.nullcontext():
        record = run_audit(plan, folder, args.jobs)
    if {"9", "10"} & set(args.tables):
        note("Tables 9 and 10 are not run: they need the authors' TCGA extract.")
    print("The audit passed." if record["passed"] else "The audit failed.")
    for verdict, count in record["cells"].items():
        print(f"{count:>7,} {verdict}")
    if shim := record["shim_cells_that_differ"]:
        print(f"SHIM has {shim} of the cells that differ; --no-shim judges the rest alone.")
    if fits := record["hierarchical_fits"]:
        print(
            f"MSH is 1 in {record['hierarchical_fits_with_msh_1']:,} of {fits:,} hierarchical fits."
        )
    versions = ", ".join(f"{name} {version}" for name, version in record["versions"].items())
    print(f"Ran on {record['stack']['summary']}.\nVersions: {versions}.")
    print(f"Report: {folder / 'report.html'}\n")
    for finding in record["findings"].values():
        print(finding["statement"])
    return 0 if record["passed"] else 1


@contextlib.contextmanager
def _on_dask(address: str) -> Iterator[None]:
    from joblib import parallel_config

    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError("--scheduler needs Dask. Run `pip install distributed`.") from error
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {address} ({error}). Start one, or drop --scheduler."
        ) from error
    with client:
        if not client.nthreads():
            raise ValueError(f"The Dask scheduler at {address} has no workers. Start some first.")
        with parallel_config(backend="dask"):
            yield
