"""Getting a file's bytes, within the size limit, and telling its format from its content."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zlib
from collections.abc import Callable
from typing import Any

from hstd_r.tables.cells import Source

STANDARD_INPUT = "-"
MAX_BYTES = 500_000_000
_CHUNK = 1 << 22

_COMPRESSED: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    rb"RD[XAB][23]\n|X\n\x00\x00\x00": "R's own format (.rds or .RData)",
    rb"\$FL[23]": "an SPSS file",
    rb"<stata_dta>": "a Stata file",
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": "a SAS file",
    rb"ARROW1\x00|FEA1\x00": "a Feather file",
    rb"\x89HDF": "an HDF5 file",
    rb"\x93NUMPY|\x80[\x02-\x05]": "a NumPy or pickle file",
    rb"SQLite format 3": "an SQLite database",
    rb"%PDF-": "a PDF document",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "an archive that has to be unpacked first",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table)\b": "a web page or XML",
    rb'(\xef\xbb\xbf)?\s*(\[\s*[\[{]|\{\s*")': "JSON",
}


def read_bytes(path: str, source: Source) -> bytes:
    """Return the content of a file or of standard input, unpacked if it is gzip, bzip2 or xz."""
    if path == STANDARD_INPUT:
        if sys.stdin is None or sys.stdin.isatty():
            raise source.error("nothing is piped in. Pipe a table in, or name a file.")
        data = _read_within_limit(sys.stdin.buffer, source)
    else:
        with open(path, "rb") as file:
            check_bytes(os.fstat(file.fileno()).st_size, source)
            data = _read_within_limit(file, source)
    for signature, unpack in _COMPRESSED.items():
        if re.match(signature, data):
            try:
                with unpack(io.BytesIO(data)) as file:
                    return _read_within_limit(file, source)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise source.error(
                    f"the compressed file is damaged ({error}). Get a new copy."
                ) from error
    return data


def format_of(data: bytes, source: Source) -> str:
    """Return "workbook", "parquet" or "text"; refuse the formats that are known not to be read."""
    if data.startswith(b"PK\x03\x04"):
        return "workbook"
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or b"\x00" in data[:1000]):
        return "parquet"
    for signature, kind in _FOREIGN.items():
        if re.match(signature, data[:1000]):
            raise source.error(f"this is {kind}. Save the table as CSV, xlsx or Parquet.")
    return "text"


def check_bytes(size: int, source: Source) -> None:
    """Refuse content past the limit."""
    if size > MAX_BYTES:
        raise source.error(
            f"the content is larger than {MAX_BYTES / 1e6:g} MB, the command's limit. "
            "Save fewer rows or columns, or use the Python API, which has no such limit."
        )


def _read_within_limit(file: Any, source: Source) -> bytes:
    content = io.BytesIO()
    while chunk := file.read(_CHUNK):
        content.write(chunk)
        check_bytes(content.tell(), source)
    return content.getvalue()
