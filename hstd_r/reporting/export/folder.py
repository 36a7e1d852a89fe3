"""Putting an export into a folder without harming what else is there."""

import hashlib
import os
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path

from hstd_r.design.names import listed

MANIFEST = "hstd_r.sha256"

_ENTRY = re.compile(r"([0-9a-f]{64})  (\w[\w.]*)")


def write_folder(directory: str | os.PathLike[str], files: Mapping[str, bytes]) -> Path:
    """Write the files and their checksums. Only an earlier export's unedited files give way."""
    folder = Path(directory).expanduser()
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file. Give the export a folder.")
    sums = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    earlier = _earlier_export(folder)
    ours = {name for name, _ in [*earlier, *sums.items()]}
    found = {name: _checksum(folder / name) for name in ours if os.path.lexists(folder / name)}
    unedited = {name for name, _ in found.items() & (earlier | sums.items())}
    if blocking := sorted((found.keys() & files.keys()) - unedited):
        raise _in_the_way(folder, blocking)

    folder.mkdir(parents=True, exist_ok=True)
    manifest = "".join(f"{checksum}  {name}\n" for name, checksum in sums.items())
    contents = {**files, MANIFEST: manifest.encode()}
    # All is written before anything is replaced, so a full disk leaves the old export whole.
    with tempfile.TemporaryDirectory(dir=folder, prefix=".") as drafts:
        for name, content in contents.items():
            Path(drafts, name).write_bytes(content)
        for name in contents:
            Path(drafts, name).replace(folder / name)
    for name in unedited - files.keys():
        (folder / name).unlink()
    return folder


def _earlier_export(folder: Path) -> set[tuple[str, str | None]]:
    path = folder / MANIFEST
    if not os.path.lexists(path):
        return set()
    lines = path.read_text("ascii", "replace").splitlines() if path.is_file() else [""]
    entries = [_ENTRY.fullmatch(line) for line in lines]
    if not all(entries):
        raise _in_the_way(folder, [MANIFEST])
    return {(entry[2], entry[1]) for entry in entries if entry}


def _checksum(path: Path) -> str | None:
    if path.is_symlink() or not path.is_file():
        return None
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _in_the_way(folder: Path, names: list[str]) -> ValueError:
    return ValueError(
        f"{folder} has {listed(names)}, which the export would overwrite and which an export did "
        "not leave as they are. Move them, or give another folder."
    )
