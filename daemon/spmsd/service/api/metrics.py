"""Prometheus metrics, read from the daemon when they are scraped."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from spmsd.monitor.alerts import ALERT_NAMES
from spmsd.service.counters import LATENCY_BOUNDS_S, Counters
from spmsd_client.wire import POLARITIES

_COUNTERS = {
    "received": "Valid particles taken in, without repeats.",
    "published": "Particles published.",
    "lost": "Particles that were sent and could not be had.",
    "late": "Particles that filled a gap.",
    "repeated": "Particles that came a second time and were left out.",
}
_BY_POLARITY = {
    "shift_ppm": ("mass_shift_ppm", "How much too high the coarse axis reads at m/z 100."),
    "drift_ppm": ("mass_drift_ppm", "How far the mass scale has moved from its baseline."),
    "calibrated_share": ("calibrated_ratio", "Share of recent spectra with peaks that calibrate."),
    "signal_share": ("signal_ratio", "Recent signal over its baseline."),
    "resolution_share": ("resolution_ratio", "Recent resolution over its baseline."),
}


class Metrics(Collector):
    def __init__(self, status: Callable[[], dict[str, Any]], counters: Counters) -> None:
        self._status = status
        self._counters = counters
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def exposition(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        status = self._status()
        counters, workers = status["counters"], status["workers"]
        for name, help_text in _COUNTERS.items():
            yield CounterMetricFamily(f"spmsd_particles_{name}", help_text, counters[name])
        yield CounterMetricFamily(
            "spmsd_particles_unstored",
            "Particles published that a full disk kept out of the journal.",
            status["totals"]["unstored"],
        )
        yield CounterMetricFamily("spmsd_worker_restarts", "Workers that died or hung.", workers["restarts"])
        yield _family(CounterMetricFamily, "messages_rejected", "Bad messages.", ["reason"], status["rejected"].items())
        spectra = ((p, name, count) for p, counts in status["spectra"].items() for name, count in counts.items())
        yield _family(CounterMetricFamily, "spectra", "Spectra by outcome.", ["polarity", "status"], spectra)
        yield _family(
            CounterMetricFamily,
            "marker_particles",
            "Particles with each marker ion.",
            ["marker"],
            status["markers"].items(),
        )

        yield GaugeMetricFamily(
            "spmsd_particles_waiting", "Particles taken in and not yet published.", counters["waiting"]
        )
        yield GaugeMetricFamily(
            "spmsd_particles_missing", "Particles in gaps that may yet be filled.", counters["missing"]
        )
        yield GaugeMetricFamily(
            "spmsd_queue_fill_ratio", "How full the queue is. At 1 the inputs are not read.", status["queue_fill"]
        )
        yield GaugeMetricFamily("spmsd_workers_warm", "Workers that can take particles.", workers["warm"])
        yield GaugeMetricFamily(
            "spmsd_journal_size_bytes", "Room that the journal's content takes.", status["journal"]["size_bytes"]
        )
        yield _family(
            GaugeMetricFamily, "input_connected", "1 while a sender is connected.", ["input"], status["inputs"].items()
        )
        active = {alert["name"] for alert in status["alerts"]}
        yield _family(
            GaugeMetricFamily,
            "alert_active",
            "1 while an alert fires for any source.",
            ["alert"],
            ((n, n in active) for n in ALERT_NAMES),
        )
        for key, (name, help_text) in _BY_POLARITY.items():
            rows = ((p, source, values[p][key]) for source, values in status["sources"].items() for p in POLARITIES)
            yield _family(GaugeMetricFamily, name, help_text, ["polarity", "source"], rows)

        bounds = [*map(str, LATENCY_BOUNDS_S), "+Inf"]
        buckets = list(zip(bounds, self._counters.latency_counts.cumsum().tolist(), strict=True))
        yield HistogramMetricFamily(
            "spmsd_latency_seconds", "From arrival to publication.", buckets, self._counters.latency_sum_s
        )


def _family(kind: Any, name: str, help_text: str, labels: list[str], rows: Iterable[tuple[Any, ...]]) -> Metric:
    """Each row is the label values and the value. Rows without a value are left out."""
    family: Any = kind(f"spmsd_{name}", help_text, labels=labels)
    for *values, value in rows:
        if value is not None:
            family.add_metric(values, float(value))
    return family  # type: ignore[no-any-return]
