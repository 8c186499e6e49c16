"""The alert for two instruments that send under one source name."""

from dataclasses import dataclass, field
from typing import NamedTuple

from spmsd.service.ingest.outbox import Alerts

ALERT = "source_name_shared"
# A sender that restarts or moves hands over once. Two that run at the same time take turns again and again.
_RETURNS_TO_FIRE = 3
_RETURN_WITHIN_S = 600.0
_MOST_SOURCES = 64
_MOST_STREAMS = 8


class Stream(NamedTuple):
    input: str
    run: str


@dataclass
class _Turns:
    last: Stream
    left_at: dict[Stream, float] = field(default_factory=dict)
    returns_at: list[float] = field(default_factory=list)


class SharedNameWatch:
    def __init__(self, alerts: Alerts, now: float) -> None:
        self._alerts = alerts
        self._started_at = now
        self._turns: dict[str, _Turns] = {}
        self._repeated_at = now - _RETURN_WITHIN_S

    def hear_repeats(self, now: float) -> None:
        self._repeated_at = now

    def hear(self, source: str, stream: Stream, now: float, is_heartbeat: bool = False) -> None:
        turns = self._turns.get(source)
        if turns is None:
            if len(self._turns) >= _MOST_SOURCES:
                del self._turns[next(iter(self._turns))]
            self._turns[source] = _Turns(stream)
        elif self._is_another_sender(stream, turns.last, now, is_heartbeat):
            self._take_turn(source, turns, stream, now)

    def tend(self, now: float) -> None:
        for source in self._alerts.sources_with_alert(ALERT):
            returns_at = self._turns[source].returns_at if source in self._turns else []
            if now - max(returns_at, default=self._started_at) > _RETURN_WITHIN_S:
                message = "For ten minutes at most one sender has used this name. If two should run, check the other."
                self._alerts.set_alert(ALERT, False, source, message)

    def _is_another_sender(self, stream: Stream, last: Stream, now: float, is_heartbeat: bool) -> bool:
        if stream.run == last.run:
            # One sender that is heard over two links gives every particle twice.
            return stream.input != last.input and not is_heartbeat and now - self._repeated_at > _RETURN_WITHIN_S
        # One sender's heartbeats also tell of its earlier runs.
        return stream.input != last.input or not is_heartbeat

    def _take_turn(self, source: str, turns: _Turns, stream: Stream, now: float) -> None:
        other = turns.last
        turns.last = stream
        turns.left_at[other] = now
        left_at = turns.left_at.pop(stream, None)
        if len(turns.left_at) > _MOST_STREAMS:
            del turns.left_at[next(iter(turns.left_at))]
        if left_at is None or now - left_at > _RETURN_WITHIN_S:
            return
        turns.returns_at = [*turns.returns_at, now][-_RETURNS_TO_FIRE:]
        if len(turns.returns_at) == _RETURNS_TO_FIRE and now - turns.returns_at[0] < _RETURN_WITHIN_S:
            self._alerts.set_alert(ALERT, True, source, _message(stream, other))


def _message(one: Stream, other: Stream) -> str:
    first, second = sorted((one, other))
    return (
        f"Two senders use this source name at the same time: run {first.run} on {first.input}, and run {second.run} "
        f"on {second.input}. Their particles are stored, but their calibration, spectra and alerts are mixed. "
        "Give each instrument a name of its own, with --source or in its Publisher."
    )
