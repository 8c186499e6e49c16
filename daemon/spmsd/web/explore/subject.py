"""What is being explored."""

from dataclasses import dataclass
from pathlib import Path

from spmsd.monitor.settings import AlertSettings
from spmsd.particle.instruments import PRESETS, Preset
from spmsd.selection.types import Types


@dataclass(frozen=True)
class Subject:
    """Plain values, as the daemon answers the pages in another process."""

    path: Path  # of the History
    title: str
    instrument: str
    types: Types
    classes_file: Path
    note: str = ""
    is_live: bool = False
    # Whether `types` replace the ones that the particles were stored with.
    retype: bool = False
    # Files hold no plume records, so there the plumes are looked for with these settings.
    plume_settings: AlertSettings | None = None

    @property
    def preset(self) -> Preset:
        return PRESETS[self.instrument]
