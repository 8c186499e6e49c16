"""What the user can choose about calibration."""

import hashlib
from pathlib import Path
from typing import Any, Literal

import msgspec
from msgspec import Struct

from spmsd import __version__
from spmsd.chemistry.library import Library, built_in_path, load_library
from spmsd.particle.instruments import PRESETS
from spmsd.selection.rules import TypeRule, built_in_rules, type_names
from spmsd.selection.types import Types
from spmsd_client._support.text import read_text

Instrument = Literal["hp-spams", "hr-spams", "atofms", "api-tof"]
Method = Literal["auto", "grid", "reference"]
ReferencePool = Literal["sea-spray", "ambient", "ambient-enlarged"]


class AxisSetting(Struct, frozen=True, forbid_unknown_fields=True):
    """Coarse m/z = ((t - t0) / k)^2."""

    t0: float
    k: float

    def __post_init__(self) -> None:
        if not (0 < self.k < 1e18 and abs(self.t0) < 1e18):
            raise ValueError("k must be above 0, and both k and t0 finite")


class AxisSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """The coarse axes for spectra that bring none."""

    pos: AxisSetting | None = None
    neg: AxisSetting | None = None


class CalibrationSettings(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """The keys of the configuration that decide a particle's result."""

    instrument: Instrument = "hp-spams"
    method: Method = "auto"
    axis: AxisSettings = AxisSettings()
    find_axis: bool = False
    reference_pool: ReferencePool = "ambient-enlarged"
    # TOML files whose ions and patterns are added to the instrument's library.
    library: tuple[str, ...] = ()
    # Formulas such as "V+". None stands for the library's own list.
    markers: tuple[str, ...] | None = None
    extra_markers: tuple[str, ...] = ()
    # The rules of particle types. Without any, the built-in ones hold.
    type_rules: tuple[TypeRule, ...] = ()

    @property
    def type_names(self) -> tuple[str, ...]:
        return type_names(self.type_rules or built_in_rules())

    def types(self) -> Types:
        return Types(self.type_rules)

    def load_library(self) -> Library:
        return load_library(self._library_paths(), self.markers, self.extra_markers)

    def library_digest(self) -> str:
        """Tells one content of the library from another."""
        return hashlib.sha256("".join(map(read_text, self._library_paths())).encode()).hexdigest()[:16]

    def provenance(self) -> dict[str, Any]:
        """What a result should record of how it was made."""
        return {"spmsd": __version__, "settings": msgspec.to_builtins(self), "library": self.library_digest()}

    def _library_paths(self) -> list[Path]:
        return [built_in_path(PRESETS[self.instrument].library), *map(Path, self.library)]
