"""Asking senders for what is missing, and giving up on what cannot be had."""

from dataclasses import dataclass

import msgspec

from spmsd.config import Config
from spmsd.service.ingest.gaps import GapTracker, Run
from spmsd.service.ingest.intake import MAX_FRAME_BYTES, Intake, input_keys
from spmsd.service.workers.dispatcher import Dispatcher, Note
from spmsd_client._support.logs import LimitedLog
from spmsd_client.transport.asker import Asker
from spmsd_client.transport.sockets import Context, Socket
from spmsd_client.wire.legacy import respell

_MOST_PARTICLES, _AIMED_BYTES, _FIRST_PARTICLES = 500, 8 * 2**20, 50
_ANSWER_S = 5.0
# Without backfill, a gap waits this long for particles that were merely overtaken.
_GRACE_S = 0.4


class _Answer(msgspec.Struct):
    particles: list[msgspec.Raw]


@dataclass
class _Sender:
    asker: Asker
    count: int = _FIRST_PARTICLES
    request: "Answered | None" = None  # until its answer has passed through the workers
    unanswered_s: float = 0.0


@dataclass
class Answered:
    """Follows an answer's particles through the queue. What is then still missing of its range is lost."""

    sender: _Sender
    run: Run
    first: int
    last: int


class Backfill:
    def __init__(
        self, context: Context, config: Config, tracker: GapTracker, intake: Intake, dispatcher: Dispatcher
    ) -> None:
        self._tracker, self._intake, self._dispatcher, self._log = tracker, intake, dispatcher, LimitedLog(1)
        self._patience_s, self._inputs = config.limits.backfill_patience_s, config.input
        self._senders = {
            config.input[number]: _Sender(
                Asker(context, endpoint, input_keys(config, number), maxmsgsize=2 * MAX_FRAME_BYTES)
            )
            for number, endpoint in enumerate(config.backfill)
            if endpoint
        }
        # For each run without backfill: since when its numbers up to some seq have been missing.
        self._overdue: dict[tuple[str, str], tuple[float, int]] = {}

    def sockets(self) -> list[Socket]:
        return [sender.asker.socket for sender in self._senders.values() if sender.asker.asked_at is not None]

    def tend(self, now: float) -> None:
        overdue, self._overdue = self._overdue, {}
        # The run that was heard last comes first: its sender is the likeliest to answer.
        for key, run in reversed(list(self._tracker.runs.items())):
            if not run.missing:
                continue
            sender = self._sender_of(run)
            if sender is None:
                since, last = overdue.get(key, (now, run.next_seq - 1))
                if now - since < _GRACE_S:
                    self._overdue[key] = since, last
                else:
                    self._tracker.give_up(run, 0, last, "no backfill is set up for this input")
            elif sender.request is None and self._intake.fill < 0.5:
                self._ask(sender, run)
        for input, sender in self._senders.items():
            if sender.asker.asked_at is not None and now - sender.asker.asked_at > min(_ANSWER_S, self._patience_s):
                link_is_up = any(link.connected for link in self._intake.links if link.endpoint == input)
                self._unanswered(sender, now - sender.asker.asked_at if link_is_up else 0.0, "no answer")

    def read(self, now: float) -> None:
        for sender in self._senders.values():
            if (body := sender.asker.receive()) is not None and sender.request:
                try:
                    answer = msgspec.msgpack.decode(respell(body), type=_Answer)
                except (ValueError, IndexError, RecursionError, msgspec.DecodeError) as error:
                    self._unanswered(sender, _ANSWER_S, f"an answer that is not {{particles: [...]}}: {error}")
                else:
                    self._take(sender, sender.request, [bytes(raw) for raw in answer.particles[:_MOST_PARTICLES]], now)

    def settle(self, answered: Answered) -> None:
        self._tracker.give_up(answered.run, answered.first, answered.last, "the sender has not kept them")
        answered.sender.request = None
        if answered.run.missing and self._senders and self._intake.fill < 0.5:
            self._ask(answered.sender, answered.run)

    def close(self) -> None:
        for sender in self._senders.values():
            sender.asker.close()
        self._senders = {}

    def _sender_of(self, run: Run) -> _Sender | None:
        # An input that has been given another address since is taken to be the first.
        return self._senders.get(run.input if run.input in self._inputs else self._inputs[0])

    def _ask(self, sender: _Sender, run: Run) -> None:
        first, last = run.missing.spans[0]
        # A long gap is asked for whole when little of it may be left: one empty answer then settles it.
        last = last if last - first > 100 * _MOST_PARTICLES else min(last, first + sender.count - 1)
        sender.request = Answered(sender, run, first, last)
        sender.asker.send({"op": "resend", "source": run.source, "run": run.run, "first": first, "last": last})

    def _take(self, sender: _Sender, request: Answered, bodies: list[bytes], now: float) -> None:
        headers = [self._intake.take_particle(body, "", now) for body in bodies]
        key = request.run.source, request.run.run
        seqs = [h.seq for h in headers if h and (h.source, h.run) == key and request.first <= h.seq <= request.last]
        if bodies:
            request.last = max(seqs, default=min(request.first + len(bodies) - 1, request.last))
            sender.count = max(1, min(_MOST_PARTICLES, _AIMED_BYTES * len(bodies) // sum(map(len, bodies))))
        sender.unanswered_s = 0.0
        self._dispatcher.put_note(Note(request.run.source, request))

    def _unanswered(self, sender: _Sender, waited_s: float, cause: str) -> None:
        """Only time with the live link up counts: a sender that is switched off may still have the particles."""
        self._log.warning("backfill_failed", endpoint=sender.asker.endpoint, cause=cause)
        request, sender.request = sender.request, None
        sender.asker.abandon()
        sender.count, sender.unanswered_s = max(sender.count // 4, 1), sender.unanswered_s + waited_s
        if request and sender.unanswered_s >= self._patience_s:
            self._tracker.give_up(request.run, 0, 2**63, f"backfill gave {cause}")
