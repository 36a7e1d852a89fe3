"""Writing a file so that a reader finds the old one or the new one, never a part."""

import os
import shutil
import uuid
from pathlib import Path


def write_atomically(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text to a temporary file beside the target, then rename it."""
    given = Path(path).expanduser()
    if given.is_dir():
        raise IsADirectoryError(f"{given} is a folder. Give the name of a file.")
    if given.exists() and not given.is_file():
        # A pipe or a device has to be written to, not replaced.
        given.write_bytes(text.encode())
        return
    target = given.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {given.parent} does not exist. Create it first.")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as stream:
            stream.write(text.encode())
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(given)) from error
    finally:
        draft.unlink(missing_ok=True)
