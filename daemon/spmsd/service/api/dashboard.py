"""What the daemon gives the dashboard."""

from contextlib import closing
from dataclasses import dataclass

import numpy as np

from spmsd._support.arrays import Floats
from spmsd.monitor.settings import AlertSettings
from spmsd.monitor.views import Window
from spmsd.particle.instruments import Preset
from spmsd.service.api.history import HistoryQueries
from spmsd.service.api.live import LiveQueries
from spmsd.service.api.queries import Queries
from spmsd.service.api.requests import Answer, Request
from spmsd.service.ingest.ledger import Ledger
from spmsd.service.loop_calls import OnLoop
from spmsd.service.settings import Settings
from spmsd.store.journal.reader import JournalReader
from spmsd.web.explore.subject import Subject
from spmsd_client.class_file import CLASSES_FILE


@dataclass
class DashboardData:
    """Meets `spmsd.web.dashboard.panels.LiveData`."""

    on_loop: OnLoop
    settings: Settings
    ledger: Ledger
    queries: Queries
    live: LiveQueries
    history: HistoryQueries

    @property
    def preset(self) -> Preset:
        return self.settings.preset

    @property
    def alert_settings(self) -> AlertSettings:
        return self.settings.config.alerts

    def answer(self, request: Request) -> Answer:
        return self.queries.answer(request)

    def window(self, request: Request) -> Window:
        return self.live.window(request)

    def close_up(self, source: str) -> Floats:
        return np.asarray(self.live.close_up(source))

    def latest_bodies(self) -> list[bytes]:
        return self.on_loop(lambda: list(self.ledger.latest))

    def bodies_since(self, first: int, most: int) -> list[bytes]:
        return self.history.bodies_since(first, most)

    def input_of(self, n: int) -> bytes | None:
        with closing(JournalReader(self.ledger.journal.path)) as reader:
            rows = reader.page("raw", n, n + 1, most_rows=1)
        return rows[0][1] if rows else None


def history_subject(settings: Settings) -> Subject:
    config = settings.config
    classes_file = settings.state_dir / CLASSES_FILE
    return Subject(
        settings.state_dir,
        "This station",
        config.instrument,
        config.calibration.types(),
        classes_file,
        config.note,
        is_live=True,
    )
