"""Turning a text file's bytes into lines of text."""

import codecs
import re

from hstd_r.tables.cells import Source, quote

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_CODE_PAGES = ("cp1252", "cp1251", "cp1253", "gbk", "shift_jis", "cp949", "mac_roman")

# Decoding with "surrogateescape" turns each byte that is not UTF-8 into U+DC80 to U+DCFF.
_STRAY = "[\udc80-\udcff]"
_AS_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
# Western text has lone accents among ASCII letters, next to none of the first set of bytes,
# and no quotation mark inside a word.
_NOT_WESTERN = re.compile(
    "[\udc81-\udc83\udc86-\udc88\udc8b\udc8d\udc8f\udc90\udc9d]"
    "|[A-Za-z][\udc84\udc89\udc93-\udc95\udc98\udc99][A-Za-z\udca1-\udcff]"
    f"|{_STRAY}{{4}}|(?<![A-Za-z\udc80-\udcff])[\udca1-\udcff]{{2,}}(?![A-Za-z\udc80-\udcff])"
)
# Colour codes, and marks of no width that come along when text is pasted or files are joined.
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\ufeff\u200b\u200e\u200f\u202a-\u202e]")


def decode_lines(data: bytes, encoding: str | None, source: Source) -> str:
    """Return the file's text, with every kind of line end made a newline."""
    encoding = _marked_encoding(data) or encoding or _unmarked_utf16(data)
    text = _decode_as(data, encoding, source) if encoding else _decode_unmarked(data, source)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii() or "\x1b" in text:
        text = _INVISIBLE.sub("", text)
    # Fixed-width exports pad with NUL, and DOS ends a file with Ctrl-Z.
    return text.replace("\x00", " ").rstrip("\x1a")


def _marked_encoding(data: bytes) -> str | None:
    return next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:2000:2], data[1:2000:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return name
    return None


def _decode_as(data: bytes, encoding: str, source: Source) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise ValueError(
            f"--encoding {quote(encoding)} is not known. Try utf-8, {', '.join(_OTHER_CODE_PAGES)}."
        ) from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise source.error(
            f"the text is not valid {encoding}. The file is damaged, or needs another --encoding.",
            line,
        ) from None


def _decode_unmarked(data: bytes, source: Source) -> str:
    start = data[:4000]
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) / 50 + 1:
        raise source.error("this is not a text file. Save the table as CSV, xlsx or Parquet.")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        text = data.decode("utf-8", "surrogateescape")
    if foreign := _NOT_WESTERN.search(text):
        line, word = _word_at(text, foreign.start())
        raise source.error(
            "the text is not UTF-8, and the file does not say which code page it is in. "
            f"Name it with --encoding{_readings(word)}.",
            line,
        )
    line, word = _word_at(text, len(re.split(_STRAY, text, maxsplit=1)[0]))
    source.note(
        f"not UTF-8, so read as Western European (cp1252): {quote(word.translate(_AS_CP1252))}. "
        "If that is misspelt, name the code page with --encoding.",
        line,
    )
    return text.translate(_AS_CP1252)


def _word_at(text: str, position: int) -> tuple[int, str]:
    boundary = r'[,;\t\r\n"]'
    before = re.split(boundary, text[max(0, position - 20) : position])[-1]
    after = re.split(boundary, text[position : position + 40])[0]
    return len((text[:position] + ".").splitlines()), before + after


def _readings(word: str) -> str:
    """Show the word in each common code page, for the user to pick the one that makes sense."""
    raw = word.encode("utf-8", "surrogateescape")
    readings = {name: raw.decode(name, "replace")[:12] for name in _OTHER_CODE_PAGES}
    shown = [f"{name} gives {text!r}" for name, text in readings.items() if "\ufffd" not in text]
    return f" ({', '.join(shown)})" if shown else ""
