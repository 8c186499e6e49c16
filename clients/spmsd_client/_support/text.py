"""Text as people save it, and text from outside made safe to show."""

import codecs
import io
import re
import sys
from pathlib import Path

from spmsd_client._support.errors import UserError

_MAX_SMALL_FILE_BYTES = 2**24
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(head: bytes) -> str:
    """The encoding of a file that begins with `head`: its mark, else UTF-16, UTF-8, GBK, Windows-1252."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    if head.isascii():
        return "utf-8"
    # GBK would swallow a lone Western letter together with the next one. Chinese characters are pairs of high bytes.
    lone = len(re.findall(rb"(?<![\x80-\xff])[\x80-\xff](?![\x80-\xff])", head))
    for encoding in ("utf-8",) if 2 * lone > len(re.findall(rb"[\x80-\xff]", head)) else ("utf-8", "gb18030"):
        try:
            codecs.getincrementaldecoder(encoding)().decode(head)
        except UnicodeDecodeError:
            continue
        return encoding
    return "cp1252"


def read_text(path: Path) -> str:
    """A small text file in whatever encoding it has, with plain line ends."""
    return read_text_and_encoding(path)[0]


def read_text_and_encoding(path: Path) -> tuple[str, str]:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_SMALL_FILE_BYTES + 1)
        if len(content) > _MAX_SMALL_FILE_BYTES:
            raise UserError(f"{path} is larger than the limit of {_MAX_SMALL_FILE_BYTES // 2**20} MB for its kind")
        encoding = detect_encoding(content)
        text = content.decode(encoding)
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from error
    except UnicodeDecodeError as error:
        raise UserError(f"{path} is not text in a known encoding; save it as UTF-8") from error
    return text.replace("\r\n", "\n").replace("\r", "\n"), encoding


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that it cannot steer a terminal or forge a log line."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def spreadsheet_text(text: str) -> str:
    """`text` as a cell that no spreadsheet takes for a formula."""
    return f"'{text}" if text.lstrip()[:1] in ("=", "+", "-", "@") or text[:1] in ("\t", "\r", "'") else text


def tolerate_any_text() -> None:
    """A pipe on Windows has a narrow encoding such as cp1252. What it cannot hold is then spelled out."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
