"""The spectra of an mzML file, one at a time. Every size is checked before the memory for it is taken."""

import base64
import codecs
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

import numpy as np

from spmsd._support.arrays import Floats
from spmsd.files.readers import numpress
from spmsd.files.readers.lines import head_of
from spmsd.files.readers.steady_file import open_steady
from spmsd_client._support.errors import Damaged
from spmsd_client._support.text import detect_encoding
from spmsd_client.wire.limits import MAX_SAMPLES

_CHUNK_BYTES = 2**16
_MAX_ARRAY_BYTES = 8 * MAX_SAMPLES
_MAX_TAG_BYTES = 2**21
_MAX_TERMS = 5000
_MAX_DEPTH = 100
TOO_LARGE = f"an array holds more than {MAX_SAMPLES:,} values, which is the limit"

# Terms of the PSI-MS vocabulary.
ARRAYS = {"MS:1000514": "mz", "MS:1000515": "intensity"}
_TYPES = {"MS:1000521": "<f4", "MS:1000523": "<f8", "MS:1000519": "<i4", "MS:1000522": "<i8", "MS:1000520": "<f2"}
_ZLIB = {"MS:1000574", "MS:1002746", "MS:1002747", "MS:1002748"}
_NUMPRESS = {
    **dict.fromkeys(("MS:1002312", "MS:1002746"), numpress.decode_linear),
    **dict.fromkeys(("MS:1002313", "MS:1002747"), numpress.decode_pic),
    **dict.fromkeys(("MS:1002314", "MS:1002748"), numpress.decode_slof),
}
_KNOWN_COMPRESSIONS = {"MS:1000576", *_ZLIB, *_NUMPRESS}


class Term(NamedTuple):
    name: str
    value: str
    unit: str  # its accession
    unit_name: str


# By accession, and a user's parameter by its name.
Terms = dict[str, Term]


@dataclass
class Spectrum:
    name: str
    length: str
    terms: Terms = field(default_factory=dict)
    arrays: dict[str, Floats] = field(default_factory=dict)
    fault: str | None = None


class MzmlStream:
    def __init__(self, path: Path) -> None:
        # Known by the time that the first spectrum is.
        self.start_stamp: str | None = None
        self.file_terms: Terms = {}
        self._path = path
        self._groups: dict[str, Terms] = {}
        self._scopes: list[Terms] = [self.file_terms]
        self._spectrum: Spectrum | None = None
        self._done: list[Spectrum] = []
        self._text: list[str] | None = None
        self._text_length = 0
        self._array_length = ""
        self._quiet_bytes = 0

    def spectra(self) -> Iterator[Spectrum]:
        """Raises Damaged, after those that came before the fault."""
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._characters
        parser.EntityDeclHandler = self._refuse_entities
        decoder = codecs.getincrementaldecoder(detect_encoding(head_of(self._path)))(errors="replace")
        with open_steady(self._path) as file:
            chunk = file.read(_CHUNK_BYTES)
            text = decoder.decode(chunk).lstrip()
            while True:
                try:
                    parser.Parse(text, not chunk)
                except expat.ExpatError as error:
                    yield from self._done
                    raise Damaged(f"its XML is {'wrong' if chunk else 'cut short'}: {error}") from None
                yield from self._done
                self._done.clear()
                self._quiet_bytes += len(chunk)
                if self._quiet_bytes > _MAX_TAG_BYTES:
                    raise Damaged(f"a tag is longer than the limit of {_MAX_TAG_BYTES:,} bytes")
                if not chunk:
                    return
                chunk = file.read(_CHUNK_BYTES)
                text = decoder.decode(chunk)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._quiet_bytes = 0
        tag = tag.rpartition(":")[2]
        scope = self._scopes[-1]
        if tag in ("cvParam", "userParam") and len(scope) < _MAX_TERMS:
            parts = (attributes.get(key, "")[:4096] for key in ("name", "value", "unitAccession", "unitName"))
            term = Term(*parts)
            scope.setdefault(attributes.get("accession", term.name)[:100], term)
        elif tag == "referenceableParamGroupRef":
            scope.update(self._groups.get(attributes.get("ref", ""), {}))
        elif tag == "referenceableParamGroup" and len(self._groups) < _MAX_TERMS:
            scope = self._groups.setdefault(attributes.get("id", "")[:200], {})
        elif tag == "spectrum":
            self._spectrum = Spectrum(attributes.get("id", "")[:100], attributes.get("defaultArrayLength", ""))
            scope = self._spectrum.terms
        elif tag in ("binaryDataArray", "precursor", "product", "chromatogram"):
            self._array_length = attributes.get("arrayLength", "")
            scope = {}
        elif tag == "binary" and self._spectrum and scope.keys() & ARRAYS.keys():
            self._text = []
            self._text_length = 0
        elif tag == "run":
            self.start_stamp = attributes.get("startTimeStamp")
        elif tag == "mzML" and attributes.get("version", "1.1").startswith(("0.", "1.0")):
            raise Damaged(f"it is mzML of version {attributes['version'][:10]}; convert it to version 1.1")
        self._scopes.append(scope)
        if len(self._scopes) > _MAX_DEPTH:
            raise Damaged(f"its XML is nested more than {_MAX_DEPTH} deep")

    def _characters(self, text: str) -> None:
        self._quiet_bytes = 0
        self._text_length += len(text)
        if self._text is not None and self._spectrum:
            self._text.append(text)
            # Base64 makes four characters of three bytes, and may be broken into lines.
            if self._text_length > 1.5 * _MAX_ARRAY_BYTES:
                self._spectrum.fault = TOO_LARGE
                self._text = None

    def _end(self, tag: str) -> None:
        scope = self._scopes.pop()
        spectrum = self._spectrum
        if spectrum and self._text is not None:
            try:
                values = _decoded("".join(self._text), scope)
                length = (self._array_length or spectrum.length).strip()
                if length.isdecimal() and int(length) != len(values) and not scope.keys() & _NUMPRESS.keys():
                    raise ValueError(f"an array has {len(values):,} values, where {length} are announced")
                spectrum.arrays[next(ARRAYS[key] for key in scope if key in ARRAYS)] = values
            except (ValueError, zlib.error) as error:
                spectrum.fault = spectrum.fault or str(error)
            self._text = None
        elif spectrum and tag.rpartition(":")[2] == "spectrum":
            self._done.append(spectrum)
            self._spectrum = None

    @staticmethod
    def _refuse_entities(*_: object) -> None:
        raise Damaged("it declares XML entities, which mzML has none of")


def _decoded(text: str, terms: Terms) -> Floats:
    for key, term in terms.items():
        if "compression" in term.name and key not in _KNOWN_COMPRESSIONS:
            raise ValueError(f"{term.name[:80]} is not read; convert the file with zlib or no compression")
    content = base64.b64decode("".join(text.split()), validate=True)
    if content and terms.keys() & _ZLIB:
        inflater = zlib.decompressobj()
        content = inflater.decompress(content, _MAX_ARRAY_BYTES + 1)
        if len(content) <= _MAX_ARRAY_BYTES and not inflater.eof:
            raise ValueError("a compressed array is cut short")
    if len(content) > _MAX_ARRAY_BYTES:
        raise ValueError(TOO_LARGE)
    if decode := next((_NUMPRESS[key] for key in terms if key in _NUMPRESS), None):
        values = decode(content) if content else np.zeros(0)
    elif dtype := next((_TYPES[key] for key in terms if key in _TYPES), None):
        values = np.frombuffer(content, dtype)
    else:
        raise ValueError("an array names no known type of number")
    if len(values) > MAX_SAMPLES:
        raise ValueError(TOO_LARGE)
    with np.errstate(invalid="ignore"):
        return values.astype(float)
