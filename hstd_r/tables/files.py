"""Getting a file's bytes within the size limit, telling its format, and decoding its text."""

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

import charset_normalizer

from hstd_r.tables.source import OVER_LIMIT, Fix, Source, TableError, quote_some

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

_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "gbk", "shift_jis", "cp949", "mac_roman"]
# Decoding with "surrogateescape" turns each byte that is not UTF-8 into U+DC80 to U+DCFF.
_AS_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_READINGS = [bytes(range(128, 256)).decode(c, "replace") for c in ("cp1252", "cp1250", "cp1254")]
_NOT_SHARED = re.compile(
    "|".join(chr(0xDC80 + i) for i in range(128) if len({read[i] for read in _READINGS}) > 1)
)
# Western text has lone accents among ASCII letters, next to none of the first set of bytes,
# no quotation mark inside a word, and no run of bytes that is UTF-8 by chance.
_NOT_WESTERN = re.compile(
    "[\udc81-\udc83\udc86-\udc88\udc8b\udc8d\udc8f\udc90\udc9d]"
    "|[A-Za-z][\udc84\udc89\udc93-\udc95\udc98\udc99][A-Za-z\udca1-\udcff]"
    "|[\udc80-\udcff][\x80-\ud7ff]|[\x80-\ud7ff][\udc80-\udcff]"
    "|[\udc80-\udcff]{4}|(?<![A-Za-z\udc80-\udcff])[\udca1-\udcff]{2,}(?![A-Za-z\udc80-\udcff])"
)
_REPLACED = {
    b"\r(?:\r?\n)?": b"\n",
    # Fixed-width exports pad with NUL, and DOS ends a file with Ctrl-Z.
    b"\x00+": b" ",
    b"\x1a": b"",
    b"`(?<![^\n]`)``\\w* *\n": b"\n",  # the fence round a table that was copied from a chat
    # Colour codes, and marks of no width that come along when text is pasted or files are joined.
    b"\x1b\\[[0-9;]*m": b"",
    b"\xef\xbb\xbf": b"",
    b"\xe2\x80[\x8b\x8e\x8f\xaa-\xae]": b"",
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
        except (TableError, MemoryError, KeyboardInterrupt):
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


def decode(data: bytes, source: Source) -> bytes:
    """Return the file's text as UTF-8, in which every line ends with a newline."""
    encoding = _wide_encoding(data) or source.options.encoding
    try:
        data = data.decode(encoding).encode() if encoding else _decode_unmarked(data, source)
    except LookupError:
        known = ", ".join(_CODE_PAGES)
        raise ValueError(f"--encoding {encoding!r} is not known. Try utf-8, {known}.") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(str(encoding), "replace").count("\n") + 1
        problem = f"the text is not valid {encoding}. It is damaged, or needs another --encoding."
        raise source.error(problem, line) from None
    for pattern, new in _REPLACED.items():
        if pattern[:1] in data:  # far quicker than the search
            data = re.sub(pattern, new, data)
    return data if data.endswith(b"\n") else data + b"\n"


def _wide_encoding(data: bytes) -> str | None:
    # UTF-32's little-endian mark starts with UTF-16's, so it comes first.
    for name in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        if data.startswith("\ufeff".encode(name)):
            return name[:-3]
    even = data[0:2000:2]
    odd = data[1:2000:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return name
    return None


def _decode_unmarked(data: bytes, source: Source) -> bytes:
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:4000])) > len(data[:4000]) / 50 + 1:
        raise source.error("this is not a text file. Save the table as CSV, xlsx or Parquet.")
    if data.isascii() or data.decode("utf-8", "ignore").encode() == data:
        return data
    text = data.decode("utf-8", "surrogateescape")
    if foreign := _NOT_WESTERN.search(text):
        line, word = _word_at(text, foreign.start())
        readings = {name: word.decode(name, "replace")[:16] for name in _CODE_PAGES}
        shown = {name: read for name, read in readings.items() if "\ufffd" not in read}
        sample = b" ".join(dict.fromkeys(re.findall(rb"[\x80-\xff][^,;\s]*", data)))
        others = [name for name in shown if name != "cp1252"]
        likeliest = charset_normalizer.from_bytes(sample, cp_isolation=others).best()
        raise source.error(
            "the text is not UTF-8, and the file does not name its code page. Choose it with "
            f"--encoding ({', '.join(f'{name} gives {read!r}' for name, read in shown.items())}).",
            line,
            *([Fix("--encoding", likeliest.encoding)] if likeliest else []),
        )
    # Also show a word that a Central European or Turkish code page would spell otherwise.
    strays = filter(None, (re.search("[\udc80-\udcff]", text), _NOT_SHARED.search(text)))
    found = dict.fromkeys(_word_at(text, match.start()) for match in strays)
    words = quote_some([word.decode("cp1252", "replace") for _, word in found])
    said = f"not UTF-8, so read as Western European (cp1252): {words}."
    source.note(f"{said} If that is misspelt, name the code page with --encoding.", min(found)[0])
    return text.translate(_AS_CP1252).encode()


def _word_at(text: str, position: int) -> tuple[int, bytes]:
    before = re.split(r'[,;\s"]', text[max(0, position - 10) : position])[-1]
    after = re.split(r'[,;\s"]', text[position : position + 30])[0]
    line = len((text[:position] + ".").splitlines())
    return line, (before + after).encode("utf-8", "surrogateescape")
