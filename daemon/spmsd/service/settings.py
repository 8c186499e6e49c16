"""The settings in force, with what follows from them."""

import time
from pathlib import Path
from typing import Any

import msgspec

from spmsd.chemistry.naming import IonNamer
from spmsd.config import Config
from spmsd.particle.instruments import PRESETS, Preset
from spmsd.service.workers.channel import Setup
from spmsd_client._support.errors import UserError

RELOADABLE = ("markers", "extra_markers", "library", "alerts", "note", "journal")


class Settings:
    """The loop changes it. Any thread may read an attribute, as each is replaced whole."""

    def __init__(self, config: Config) -> None:
        self.state_dir: Path = config.state_path.absolute()
        self.adopt(config)

    @property
    def preset(self) -> Preset:
        return PRESETS[self.config.instrument]

    def adopt(self, config: Config) -> None:
        """After a UserError nothing has changed."""
        library = config.load_library()
        markers = [marker.name for marker in library.markers]
        if config.alerts.plume_marker not in (*markers, "V+"):
            raise UserError(f"alerts.plume_marker: {config.alerts.plume_marker!r} is not among the markers")
        provenance = config.calibration.provenance()
        self.worker_setup = Setup(config.calibration, library, self.state_dir)
        self.config = config
        self.markers = markers
        self.namer = IonNamer(library)
        self._provenance = provenance

    def reload(self, wanted: Config) -> list[str]:
        """Take up what can change while the daemon runs. Returns the keys that differ and need a restart."""
        changes = {key: getattr(wanted, key) for key in RELOADABLE}
        self.adopt(msgspec.structs.replace(self.config, **changes))
        return [key for key in wanted.__struct_fields__ if getattr(wanted, key) != getattr(self.config, key)]

    def start_event(self, first_n: int) -> dict[str, Any]:
        """Tells how the particles from `first_n` on were made."""
        return {"v": 1, "n": first_n, "time": time.time(), **self._provenance}
