"""Getting a file's bytes, within the size limit, and telling its format from its content."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from hstd_r.tables.cells import OVER_LIMIT, Source, Stop

STANDARD_INPUT = "-"
MAX_BYTES = 500_000_000

_COMPRESSED: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_FORMATS = {
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "workbook",
    rb"(?s)PAR1.*\x00": "Parquet file",
    rb"\$FL[23]": "SPSS file",
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": "Stata file",
    rb"\x00{12}\xc2\xea\x81\x60": "SAS file",
    rb"HEADER RECORD\*{7}": "SAS transport file",
    rb"(RD[AX][23]\n)?(X\n\x00\x00\x00|A\n[23]\n\d{6}\n)": "R file",
}
_FOREIGN = {
    rb"ARROW1\x00|FEA1\x00|\x89HDF|\x93NUMPY|\x80[\x02-\x05]": "a Feather, HDF5 or Python file",
    rb"SQLite format 3|%PDF-": "a database or a PDF document",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "an archive that has to be unpacked first",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table)\b": "a web page or XML",
    rb'(\xef\xbb\xbf)?\s*(\[\s*[\[{]|\{\s*")': "JSON",
}


def read_bytes(path: str, source: Source, piped: dict[str, bytes]) -> bytes:
    """Return a file's content, unpacked. `piped` keeps what cannot be read a second time."""
    if path in piped:
        return piped[path]
    if path == STANDARD_INPUT and (sys.stdin is None or sys.stdin.isatty()):
        raise source.error("nothing is piped in. Pipe a table in, or name a file.")
    if path == STANDARD_INPUT:
        data = _read_within_limit(sys.stdin.buffer, source)
    else:
        with open(path, "rb") as file:
            check_bytes(os.fstat(file.fileno()).st_size, source)
            data = _read_within_limit(file, source)
    for signature, unpack in _COMPRESSED.items():
        if re.match(signature, data):
            with library_reading("compressed file", source), unpack(io.BytesIO(data)) as file:
                data = _read_within_limit(file, source)
    if path == STANDARD_INPUT or not os.path.isfile(path):
        piped[path] = data
    return data


def format_of(data: bytes, source: Source) -> str:
    """Return the name of the format; refuse those that are known not to be read."""
    for signature, kind in _FOREIGN.items():
        if re.match(signature, data[:1000]):
            raise source.error(f"this is {kind}. Save the table as CSV, xlsx or Parquet.")
    return next((kind for start, kind in _FORMATS.items() if re.match(start, data[:1000])), "text")


def check_bytes(size: int, source: Source) -> None:
    """Refuse content past the limit."""
    if size > MAX_BYTES:
        raise source.error(f"the content is larger than {MAX_BYTES / 1e6:g} MB, {OVER_LIMIT}")


@contextlib.contextmanager
def library_reading(kind: str, source: Source) -> Iterator[None]:
    """Silence a library's remarks, and name the file in whatever it raises."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except (Stop, MemoryError, KeyboardInterrupt):
            raise
        except ImportError as error:
            command = "pip install " + str(error.name).partition(".")[0]
            raise source.error(f"this {kind} needs the extra 'formats'. Run: {command}") from error
        except BaseException as error:  # errors of a dozen classes, and Rust's panics
            problem = f"the {kind} is damaged or locked ({error}). Save it again."
            raise source.error(problem) from error


def _read_within_limit(file: Any, source: Source) -> bytes:
    content: bytes = file.read(MAX_BYTES + 1)
    check_bytes(len(content), source)
    return content
