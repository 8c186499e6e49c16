"""The settings in force, with what follows from them."""

import time
from pathlib import Path
from typing import Any

import msgspec

from spmsd.config import Config
from spmsd.particle.instruments import PRESETS, Preset
from spmsd.service.workers.channel import Setup
from spmsd_client._support.errors import UserError
from spmsd_client._support.logs import log

RELOADABLE = ("markers", "extra_markers", "library", "types_file", "type_rules", "alerts", "notify", "note", "journal")


class Settings:
    """The loop changes it. Any thread may read an attribute, as each is replaced whole."""

    def __init__(self, config: Config, preset_is_named: bool) -> None:
        self.state_dir: Path = config.state_path.absolute()
        self.preset_is_named = preset_is_named
        self.preset_stated_by: str | None = None  # a source
        self._at_start = config
        self.adopt(config)

    @property
    def preset(self) -> Preset:
        return PRESETS[self.config.instrument]

    def adopt(self, config: Config) -> None:
        """After a UserError nothing has changed."""
        library = config.load_library()
        markers = [marker.name for marker in library.markers]
        config.alerts.check_against(markers)
        provenance = config.calibration.provenance()
        self.worker_setup = Setup(config.calibration, library, self.state_dir)
        self.config = config
        self.markers = markers
        self._provenance = provenance

    def reload(self, wanted: Config) -> list[str]:
        """Take up what can change while the daemon runs. Returns the keys that differ and need a restart."""
        changes = {key: getattr(wanted, key) for key in RELOADABLE}
        self.adopt(msgspec.structs.replace(self.config, **changes))
        fixed_keys = (key for key in wanted.__struct_fields__ if key not in RELOADABLE)
        return [key for key in fixed_keys if getattr(wanted, key) != getattr(self._at_start, key)]

    def use_stated_preset(self, preset: str, source: str) -> None:
        self.adopt(msgspec.structs.replace(self.config, instrument=preset))
        self.preset_stated_by = source

    def recall_preset(self, preset: str, source: str) -> None:
        """The one that was stated before the last stop, unless the user has named one since."""
        if self.preset_is_named or preset not in PRESETS:
            return
        try:
            self.use_stated_preset(preset, source)
        except UserError as error:
            raise UserError(
                f"{error}\nThe preset is {preset}, as {source} stated; --instrument sets another."
            ) from None
        log.info("preset_recalled", instrument=preset, stated_by=source, advice="--instrument sets another")

    def start_event(self, first_n: int) -> dict[str, Any]:
        """Tells how the particles from `first_n` on were made."""
        return {"v": 1, "n": first_n, "time": time.time(), **self._provenance}
