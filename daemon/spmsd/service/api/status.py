"""The answer to `status`."""

from typing import Any, Protocol

import msgspec
import numpy as np

from spmsd import __version__
from spmsd.calibration.prior import PRIOR, current_axis
from spmsd.notify.notifier import Notifier
from spmsd.particle import STATUSES
from spmsd.service.api.live import monitor_status
from spmsd.service.counters import Counters
from spmsd.service.health import Health
from spmsd.service.ingest.intake import Intake
from spmsd.service.ingest.ledger import Ledger
from spmsd.service.monitoring.feed import MonitorFeed
from spmsd.service.settings import Settings
from spmsd.service.storage import Storage
from spmsd.service.workers.dispatcher import Dispatcher
from spmsd_client.wire import POLARITIES


class Reporting(Protocol):
    """The parts that the status tells of."""

    settings: Settings
    health: Health
    counters: Counters
    intake: Intake
    dispatcher: Dispatcher
    ledger: Ledger
    storage: Storage
    notifier: Notifier
    monitoring: MonitorFeed


def status_of(parts: Reporting) -> dict[str, Any]:
    """Runs on the loop, and shares nothing with it afterwards."""
    config = parts.settings.config
    ledger = parts.ledger
    pool = parts.dispatcher.pool
    status = {
        "v": 1,
        "version": __version__,
        "note": config.note,
        "instrument": config.instrument,
        "instrument_stated_by": parts.settings.preset_stated_by,
        "method": config.method,
        "ready": parts.health.unready_cause is None,
        "unready_cause": parts.health.unready_cause,
        "unhealthy_cause": parts.health.unhealthy_cause,
        "n": ledger.next_n - 1 if ledger.next_n else None,
        "epoch": ledger.epoch,
        "starts": list(ledger.starts),
        "counters": _particle_counts(parts),
        "queue_fill": parts.intake.fill,
        "totals": {"published": ledger.next_n, **msgspec.structs.asdict(ledger.totals)},
        "rejected": dict(parts.counters.rejected),
        "spectra": _spectrum_counts(parts.counters),
        "markers": {name: parts.counters.markers[name] for name in parts.settings.markers},
        "alerts": msgspec.to_builtins(ledger.board.active),
        "workers": {"wanted": pool.size, "warm": pool.warm_count, "restarts": pool.restart_count},
        "inputs": parts.intake.connected,
        "notify": parts.notifier.status(),
        "journal": parts.storage.status(),
    }
    monitored = monitor_status(parts.monitoring)
    for name, source in monitored["sources"].items():
        _add_axes(source, parts.dispatcher, name)
    return status | monitored


def _particle_counts(parts: Reporting) -> dict[str, int]:
    counters = parts.counters
    return {
        "received": counters.received,
        "published": counters.published,
        "lost": counters.lost,
        "late": counters.late,
        "repeated": counters.repeated,
        "rejected": sum(counters.rejected.values()),
        "missing": parts.ledger.tracker.missing_count,
        "waiting": parts.dispatcher.particle_count,
        "waiting_for_axis": parts.dispatcher.gate.held_count,
    }


def _spectrum_counts(counters: Counters) -> dict[str, dict[str, int]]:
    rows = zip(POLARITIES, counters.spectra.tolist(), strict=True)
    return {polarity: dict(zip(STATUSES, row, strict=True)) for polarity, row in rows}


def _add_axes(source_status: dict[str, Any], dispatcher: Dispatcher, source: str) -> None:
    learned = dispatcher.learning.by_source.get(source)
    for number, polarity in enumerate(POLARITIES):
        axis = current_axis(np.frombuffer(learned.priors, PRIOR)[number]) if learned else None
        source_status[polarity]["axis"] = msgspec.to_builtins(axis)
