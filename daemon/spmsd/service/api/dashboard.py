"""What the daemon gives the dashboard."""

from dataclasses import dataclass
from typing import Any

from spmsd.chemistry.naming import IonNamer
from spmsd.monitor.views import Window
from spmsd.particle.instruments import Preset
from spmsd.service.api.history import HistoryQueries
from spmsd.service.api.live import LiveQueries
from spmsd.service.api.queries import Queries
from spmsd.service.api.requests import Answer, Request
from spmsd.service.ingest.ledger import Ledger
from spmsd.service.loop_calls import OnLoop
from spmsd.service.settings import Settings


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
    def namer(self) -> IonNamer:
        return self.settings.namer

    @property
    def drift_limit_ppm(self) -> float:
        return self.settings.config.alerts.drift_ppm

    def answer(self, request: Request) -> Answer:
        return self.queries.answer(request)

    def window(self, request: Request) -> Window:
        return self.live.window(request)

    def close_up(self, source: str) -> Any:
        return self.live.close_up(source)

    def latest_bodies(self) -> list[bytes]:
        return self.on_loop(lambda: list(self.ledger.latest))

    def bodies_since(self, first: int, most: int) -> list[bytes]:
        return self.history.bodies_since(first, most)
