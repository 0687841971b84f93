"""Turn the bytes of a text file into text."""

import codecs
import re

from .advice import Advice, RefusalError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Western words have isolated accents. Another script read as Windows-1252 gives runs of them, and
# Central European letters give symbols inside words.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f\xa0]{3,}|[A-Za-z][£¥³¹¼¾¿][a-z]|\ufffd")


def decode(data: bytes, encoding: str | None) -> str:
    """Return the text of a file, without its byte-order mark and with plain line ends."""
    encoding = encoding or _evident_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is unknown; name one such as encoding='cp1252'") from None
    except UnicodeDecodeError as error:
        if encoding:
            line = data.count(b"\n", 0, error.start) + 1
            raise RefusalError(
                f"line {line}: the bytes {data[error.start : error.end]!r} are not {encoding}",
                *(Advice("name the file's encoding, such as {}", "encoding", e) for e in ("utf-8", "cp1252")),
            ) from None
        text = _western(data)
    if "\0" in text:
        raise ValueError(
            "the file is neither text nor an Excel workbook or Parquet file; unpack it, or save it as CSV"
        )
    text = re.sub("\r\r+\n", "\n", text) if "\r\r\n" in text else text
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # In UTF-16 every digit is paired with a zero byte, whose side gives the byte order.
    head = data[:4000]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros):
            return encoding
    return None


def _western(data: bytes) -> str:
    text = data.decode("cp1252", errors="replace")
    if "\0" not in text and (odd := _NOT_WESTERN.search(text)):
        line = text.count("\n", 0, odd.start()) + 1
        pages = {"cp1250": "Central European", "cp1251": "Cyrillic", "cp1252": "Western"}
        raise RefusalError(
            f"line {line}: {odd[0][:20]!r} is neither UTF-8 nor Western European text",
            *(Advice(f"pass {{}} if it is {script}", "encoding", page) for page, script in pages.items()),
            "name another encoding",
        )
    return text
