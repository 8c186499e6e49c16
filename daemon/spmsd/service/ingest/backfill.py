"""Asking senders for what is missing, and giving up on what cannot be had."""

from dataclasses import dataclass, field

import msgspec

from spmsd.service.ingest.gaps import ANY_SEQ, GapTracker, Run
from spmsd.service.ingest.inputs import Input
from spmsd.service.ingest.intake import MAX_FRAME_BYTES, Intake
from spmsd.service.workers.dispatcher import Dispatcher, Note
from spmsd_client._support.logs import LimitedLog
from spmsd_client.transport.requester import Requester
from spmsd_client.transport.sockets import Context, Socket
from spmsd_client.wire.legacy import respell

_FIRST_PARTICLES = 50
_MOST_PARTICLES = 500
_AIMED_BYTES = 8 * 2**20
# A gap this long is asked for whole, as little of it may be left: one empty answer then settles it.
_LONG_GAP = 100 * _MOST_PARTICLES
_ANSWER_S = 5.0
_ASK_AGAIN_S = 1.0
# Without backfill, a gap waits this long for particles that were merely overtaken.
_GRACE_S = 0.4
# Live particles keep the other half of the queue.
_MOST_QUEUE_FILL = 0.5


class _Answer(msgspec.Struct):
    particles: list[msgspec.Raw] | None = None
    error: str = "no particles in it"
    retry: bool = False  # the sender has them, but cannot read them now


@dataclass
class _Sender:
    input: str
    requester: Requester
    count: int = _FIRST_PARTICLES
    request: "Answered | None" = None  # until its answer has passed through the workers
    unanswered_s: float = 0.0
    resting_until: float = 0.0
    # Gaps that the sender cannot read now, by source, run and first seq: when to ask again.
    postponed: dict[tuple[str, str, int], float] = field(default_factory=dict)


@dataclass
class Answered:
    """Follows an answer's particles through the queue. What is then still missing of its range is lost."""

    sender: _Sender
    run: Run
    first: int
    last: int


class Backfill:
    def __init__(
        self,
        context: Context,
        inputs: list[Input],
        patience_s: float,
        tracker: GapTracker,
        intake: Intake,
        dispatcher: Dispatcher,
    ) -> None:
        self._tracker = tracker
        self._intake = intake
        self._dispatcher = dispatcher
        self._patience_s = patience_s
        self._input_names = [input.name for input in inputs]
        self._log = LimitedLog(1)
        # For each run without backfill: since when its numbers up to some seq have been missing.
        self._overdue: dict[tuple[str, str], tuple[float, int]] = {}
        self._senders: dict[str, _Sender] = {}
        try:
            for input in inputs:
                if input.backfill and input.name not in self._senders:
                    requester = Requester(context, input.backfill, input.keys, maxmsgsize=2 * MAX_FRAME_BYTES)
                    self._senders[input.name] = _Sender(input.name, requester)
        except BaseException:
            self.close()
            raise

    def sockets(self) -> list[Socket]:
        requesters = (sender.requester for sender in self._senders.values())
        return [requester.socket for requester in requesters if requester.asked_at is not None]

    def tend(self, now: float) -> None:
        # This also sends a request that had to wait for its host's address.
        self.read(now)
        overdue = self._overdue
        self._overdue = {}
        # The run that was heard last comes first: its sender is the likeliest to answer.
        for key, run in reversed(list(self._tracker.runs.items())):
            if not run.missing:
                continue
            if sender := self._sender_of(run):
                self._ask_if_free(sender, run, now)
                continue
            since, last = overdue.get(key, (now, run.next_seq - 1))
            if now - since < _GRACE_S:
                self._overdue[key] = (since, last)
            else:
                self._tracker.give_up(run, 0, last, "no backfill is set up for this input")
        answer_s = min(_ANSWER_S, self._patience_s)
        for sender in self._senders.values():
            asked_at = sender.requester.asked_at
            if asked_at is not None and now - asked_at > answer_s:
                # Not the time that has passed, which may have been a pause of the daemon itself.
                self._fail(sender, answer_s, "no answer")

    def read(self, now: float) -> None:
        for sender in self._senders.values():
            body = sender.requester.receive()
            if body is None or sender.request is None:
                continue
            answer = _decoded(body)
            if answer.particles is not None:
                self._take(sender, sender.request, [bytes(raw) for raw in answer.particles[:_MOST_PARTICLES]], now)
            elif answer.retry:
                self._postpone(sender, sender.request, answer.error, now)
            else:
                sender.resting_until = now + _ASK_AGAIN_S
                self._fail(sender, _ASK_AGAIN_S, f"a bad answer: {answer.error[:200]}")

    def settle(self, answered: Answered, now: float) -> None:
        self._tracker.give_up(answered.run, answered.first, answered.last, "the sender has not kept them")
        answered.sender.request = None
        if self._senders:
            self._ask_if_free(answered.sender, answered.run, now)

    def close(self) -> None:
        for sender in self._senders.values():
            sender.requester.close()
        self._senders = {}

    def _sender_of(self, run: Run) -> _Sender | None:
        # An input that has been given another address since is taken to be the first.
        return self._senders.get(run.input if run.input in self._input_names else self._input_names[0])

    def _ask_if_free(self, sender: _Sender, run: Run, now: float) -> None:
        if sender.request or now < sender.resting_until or self._intake.fill >= _MOST_QUEUE_FILL:
            return
        sender.postponed = {gap: due_at for gap, due_at in sender.postponed.items() if due_at > now}
        for first, last in run.missing.spans:
            if (run.source, run.run, first) in sender.postponed:
                continue
            if last - first <= _LONG_GAP:
                last = min(last, first + sender.count - 1)
            sender.request = Answered(sender, run, first, last)
            sender.requester.send({"op": "resend", "source": run.source, "run": run.run, "first": first, "last": last})
            return

    def _take(self, sender: _Sender, request: Answered, bodies: list[bytes], now: float) -> None:
        run = request.run
        headers = self._intake.take_particles(bodies, "", now)
        seqs = [header.seq for header in headers if (header.source, header.run) == (run.source, run.run)]
        if bodies:
            asked_for = [seq for seq in seqs if request.first <= seq <= request.last]
            request.last = max(asked_for, default=min(request.first + len(bodies) - 1, request.last))
            fitting = _AIMED_BYTES * len(bodies) // sum(map(len, bodies))
            sender.count = max(1, min(fitting, _MOST_PARTICLES))
        else:
            sender.count = min(2 * sender.count, _MOST_PARTICLES)
        sender.unanswered_s = 0.0
        self._dispatcher.put_note(Note(run.source, request))

    def _postpone(self, sender: _Sender, request: Answered, cause: str, now: float) -> None:
        self._log.warning("backfill_postponed", input=sender.input, cause=cause[:200])
        sender.postponed[request.run.source, request.run.run, request.first] = now + _ASK_AGAIN_S
        sender.request = None
        sender.unanswered_s = 0.0

    def _fail(self, sender: _Sender, waited_s: float, cause: str) -> None:
        """Only time with the live link up counts: a sender that is switched off may still have the particles."""
        self._log.warning("backfill_failed", endpoint=sender.requester.endpoint, cause=cause)
        request = sender.request
        sender.request = None
        sender.requester.abandon()
        sender.count = max(sender.count // 4, 1)
        if self._intake.connected.get(sender.input):
            sender.unanswered_s += waited_s
            if request and sender.unanswered_s >= self._patience_s:
                self._tracker.give_up(request.run, 0, ANY_SEQ, f"backfill gave {cause}")


def _decoded(body: bytes) -> _Answer:
    try:
        return msgspec.msgpack.decode(respell(body), type=_Answer)
    except (ValueError, IndexError, RecursionError, msgspec.DecodeError) as error:
        return _Answer(error=f"it is not {{particles: [...]}}: {error}")
