"""The lines of a text file, each with the byte at which it ends. No line is held whole if it is too long."""

import codecs
import io
from collections.abc import Generator
from pathlib import Path
from typing import IO, NamedTuple

from spmsd.files.readers.steady_file import open_steady
from spmsd_client._support.text import detect_encoding

HEAD_BYTES = 2**16
MAX_LINE_CHARACTERS = 2**20
_KEPT_OF_A_LONG_LINE = 2**12
_LINE_ENDS = ("\n", "\r")


class Line(NamedTuple):
    number: int
    text: str  # without its end
    end_byte: int
    # False for a last line that has no end, and so may be half written.
    ended: bool = True
    # The text is only the start of a line past the limit.
    too_long: bool = False


def head_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def lines_of(
    path: Path,
    encoding: str | None = None,
    start_byte: int = 0,
    first_number: int = 1,
    most_characters: int = MAX_LINE_CHARACTERS,
) -> Generator[Line, None, None]:
    """A byte that the encoding lacks becomes U+FFFD, which no number or time holds."""
    head = head_of(path)
    encoding = _with_byte_order(encoding or detect_encoding(head), head)
    is_wide = encoding.startswith(("utf-16", "utf-32"))
    # Latin-1 keeps a character for each byte, which makes counting bytes free.
    carrier = encoding if is_wide else "latin-1"
    with open_steady(path) as stored, io.TextIOWrapper(stored, carrier, errors="replace", newline="") as file:
        stored.seek(start_byte)
        end_byte = start_byte
        number = first_number
        while text := file.readline(most_characters):
            end_byte += len(text.encode(carrier)) if is_wide else len(text)
            if text == "\n" and start_byte and b"\r\n" in head.replace(b"\0", b""):
                # The file was last read between the two characters of a line's end.
                continue
            ended = text.endswith(_LINE_ENDS)
            too_long = len(text) == most_characters and not ended
            if too_long:
                text = text[:_KEPT_OF_A_LONG_LINE]
                rest_bytes, ended = _pass_over_line(file, carrier)
                end_byte += rest_bytes
            if not (is_wide or text.isascii()):
                text = _decoded(text.encode(carrier), encoding)
            yield Line(number, text.rstrip("\r\n").lstrip("\ufeff"), end_byte, ended, too_long)
            number += 1


def _with_byte_order(encoding: str, head: bytes) -> str:
    name = codecs.lookup(encoding).name
    if name in ("utf-16", "utf-32"):
        return name + ("-be" if head.startswith((codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)) else "-le")
    return name


def _decoded(line: bytes, encoding: str) -> str:
    """A file whose head is plain ASCII passes for UTF-8, and may show its code page only later."""
    try:
        return line.decode(encoding)
    except UnicodeDecodeError:
        return line.decode(detect_encoding(line + b"\n") if encoding == "utf-8" else encoding, errors="replace")


def _pass_over_line(file: IO[str], carrier: str) -> tuple[int, bool]:
    """The bytes to the end of the line, and whether it has an end."""
    size_bytes = 0
    while text := file.readline(MAX_LINE_CHARACTERS):
        size_bytes += len(text.encode(carrier))
        if text.endswith(_LINE_ENDS):
            return size_bytes, True
    return size_bytes, False
