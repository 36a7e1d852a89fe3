"""The model file: versioned JSON with a checksum. docs/model-file.md is its specification."""

import hashlib
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hstd_r.model.fitted import FittedDesign, FittedModel
from hstd_r.storage import sections
from hstd_r.storage.files import write_atomically
from hstd_r.storage.migrations import FORMAT, migrate

_KIND = "hstd_r model"


def write_model(fitted: FittedModel | FittedDesign, path: str | os.PathLike[str]) -> None:
    """Write a model file in one step."""
    document = {"kind": _KIND, "format": FORMAT, **sections.describe(fitted)}
    document["sha256"] = _checksum(document)
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in document.items())
    write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read_model(
    path: str | os.PathLike[str], use: Callable[[FittedModel | FittedDesign], Any]
) -> Any:
    """Return what ``use`` makes of a file's model. If that fails, the file is damaged too."""
    document = _read_document(Path(path).expanduser())
    try:
        if document.pop("sha256") != _checksum(document):
            raise ValueError("its checksum does not match")
        migrate(document)
        return use(sections.restore(document))
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise _damaged(path, reason) from error


def _read_document(path: Path) -> dict[str, Any]:
    content = path.read_bytes()
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        if content.lstrip().startswith(b"{"):
            raise _damaged(path, "its JSON is cut short or broken") from error
        document = None
    if not isinstance(document, dict) or not (
        document.get("kind") == _KIND or "sha256" in document
    ):
        raise ValueError(
            f"{path} is not an hstd_r model file. Give one that model.save() or "
            "`hstd-r fit --save` wrote."
        )
    version = document.get("format")
    if type(version) is not int or version < 1:
        raise _damaged(path, f"its format is {version!r}")
    if version > FORMAT:
        raise ValueError(
            f"{path} has format {version}, which is newer than this hstd_r's format {FORMAT}. "
            "Upgrade hstd-r to open it."
        )
    return document


def _checksum(document: dict[str, Any]) -> str:
    # Of the parsed values, so that new line ends or indentation do no harm.
    canonical = json.dumps(document, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(canonical.encode()).hexdigest()


def _damaged(path: object, reason: object) -> ValueError:
    return ValueError(
        f"The model file {path} is damaged or was edited: {reason}. Restore it from a copy, or "
        "fit and save the model again."
    )
