"""The `[windows]` and `[alerts]` tables of the configuration."""

import re
from collections.abc import Sequence
from typing import Annotated

from msgspec import Meta, Struct

from spmsd.monitor.alerts import PLUME_SUFFIX, SHIP_PLUME
from spmsd.selection import parse
from spmsd_client._support.errors import UserError

Positive = Annotated[float, Meta(gt=0, le=1e9)]
Share = Annotated[float, Meta(ge=0, lt=1)]


class WindowSettings(Struct, frozen=True):
    lengths_s: Annotated[tuple[Annotated[int, Meta(ge=1, le=10**7)], ...], Meta(min_length=1, max_length=6)] = (
        60, 600, 3600, 86400,
    )  # fmt: skip
    # Markers whose rolling spectra are published as well as those of all particles. Any can be queried.
    published_markers: tuple[str, ...] = ("V+", "C4H3+")
    published_types: tuple[str, ...] = ()


class PlumeSetting(Struct, frozen=True):
    """A plume of the particles that fit a selection."""

    name: str
    where: str

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\w[\w -]{0,39}", self.name):
            raise ValueError(f"the name {self.name[:60]!r} must be up to 40 letters, digits and spaces")
        try:
            parse(self.where)
        except UserError as error:
            raise ValueError(f"where: {error}") from None

    @property
    def alert_name(self) -> str:
        return re.sub(r"[ -]+", "_", self.name.strip().lower()).removesuffix(PLUME_SUFFIX) + PLUME_SUFFIX


class AlertSettings(Struct, frozen=True):
    baseline_particles: Annotated[int, Meta(ge=100, le=10**7)] = 500
    drift_ppm: Positive = 1000.0
    # These fire when the quantity falls below this share of its baseline. 0 turns one off.
    calibration_rate_share: Share = 0.7
    resolution_share: Share = 0.65
    signal_share: Share = 0.25
    polarity_share: Share = 0.1
    hit_rate_share: Share = 0.6
    silent_s: Positive = 60.0
    # 0 turns it off.
    no_particles_s: Annotated[float, Meta(ge=0, le=1e9)] = 300.0
    lost_hold_s: Positive = 600.0
    # Without one, a ship's plume is a rise of the type `ship`.
    plume_marker: str = ""
    plumes: Annotated[tuple[PlumeSetting, ...], Meta(max_length=8)] = ()
    # A plume lifts its particles' number fraction by this factor at least, and by this much at least.
    plume_ratio: Annotated[float, Meta(ge=1.5, le=1000)] = 3.0
    plume_excess: Share = 0.02
    plume_background_s: Positive = 1800.0
    plume_false_alarm_days: Positive = 365.0

    def __post_init__(self) -> None:
        names = [plume.alert_name for plume in self.plumes]
        if self.plume_marker and SHIP_PLUME in names:
            raise ValueError("plume_marker and the plume named ship both say what a ship is; keep one")
        if len(set(names)) < len(names):
            raise ValueError(f"two plumes have the name {max(names, key=names.count).removesuffix(PLUME_SUFFIX)}")

    def check_against(self, markers: Sequence[str]) -> None:
        if self.plume_marker and self.plume_marker not in (*markers, "V+"):
            raise UserError(f"alerts.plume_marker: {self.plume_marker!r} is not among the markers")
