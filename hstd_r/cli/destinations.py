"""Checking where results will be written, before a fit that may take long."""

import argparse
import contextlib
import os
import sys
from pathlib import Path

from hstd_r.tables.files import STANDARD_INPUT


def check_destinations(args: argparse.Namespace) -> None:
    """Refuse an output that cannot be written, or that would replace an input or another output."""
    inputs = [path for path in (args.data, args.validation) if path is not None]
    if inputs.count(STANDARD_INPUT) > 1:
        raise ValueError("standard input can hold one table only. Give --validation a file.")
    outputs = {"--save": args.save, "--report": args.report, "--export-r": args.export_r}
    taken: dict[str, str] = {}
    for flag, text in outputs.items():
        if text is None:
            continue
        if text in ("", STANDARD_INPUT):
            raise ValueError(f"{flag} needs a path to write to, not {text!r}.")
        path = Path(os.path.realpath(text))
        if (other := taken.setdefault(os.path.normcase(path), flag)) != flag:
            raise ValueError(f"{other} and {flag} both name {text}. Give each its own path.")
        if problem := (_folder_problem if flag == "--export-r" else _file_problem)(text, inputs):
            raise ValueError(f"{flag} {text}: {problem}")


def _file_problem(text: str, inputs: list[str]) -> str | None:
    path = Path(text)
    if path.is_dir() or text.endswith(("/", os.sep)):
        return "this is a folder. Name a file in it."
    if _is_input(path, inputs):
        return "this is an input file, which would be lost. Choose another name."
    if not path.parent.is_dir():
        return f"there is no folder {path.parent}. Create it first."
    if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        return "there is no permission to write here. Choose another place."
    return None


def _folder_problem(text: str, inputs: list[str]) -> str | None:
    path = Path(text).absolute()
    existing = next(place for place in (path, *path.parents) if place.exists())
    if not existing.is_dir():
        return f"{existing} is a file. Name a folder."
    if not os.access(existing, os.W_OK):
        return "there is no permission to write here. Choose another place."
    if existing == path and any(_is_input(entry, inputs) for entry in path.iterdir()):
        return "this folder holds an input file, which could be overwritten. Name a new folder."
    return None


def _is_input(path: Path, inputs: list[str]) -> bool:
    """Compare files, not names, so that links and a redirected standard input count too."""
    for name in inputs:
        with contextlib.suppress(OSError, AttributeError):
            read = os.fstat(sys.stdin.fileno()) if name == STANDARD_INPUT else os.stat(name)
            if os.path.samestat(read, path.stat()):
                return True
    return False
