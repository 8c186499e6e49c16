from collections import defaultdict

from hypothesis import given
from hypothesis import strategies as st

from spmsd.service.ingest.gaps import MAX_GAPS, MAX_RUNS, Arrival, GapTracker, Ranges

seqs = st.integers(0, 40)


class Account:
    """A tracker with a journal that keeps everything."""

    def __init__(self):
        self.kept = defaultdict(list)
        self.losses = []
        self.tracker = GapTracker([], self, self.losses.append)

    def fingerprints(self, _source, run, seq):
        return self.kept[run, seq]

    def last_seq(self, _source, run):
        return max((seq for (name, seq), kept in self.kept.items() if name == run and kept), default=None)

    def run(self, name="a"):
        return self.tracker.run_of("s", name, "input")

    def arrive(self, seq, content=0, run="a"):
        arrival = self.tracker.arrive(self.run(run), seq, float(seq), content)
        if arrival is not Arrival.REPEAT:
            self.kept[run, seq].append(content)
        return arrival

    def lost(self):
        return sum(loss.size for loss in self.losses) - self.tracker.recovered_count


@given(st.lists(st.tuples(st.sampled_from(["particle"] * 4 + ["heartbeat", "give up"]), seqs, seqs), max_size=80))
def test_sent_is_stored_plus_missing_plus_lost_and_none_is_doubled(steps):
    account = Account()
    came = set()
    highest = -1
    for step, seq, other in steps:
        if step == "give up":
            account.tracker.give_up(account.run(), seq, seq + other, "test")
            continue
        if step == "heartbeat":
            account.tracker.heartbeat(account.run(), seq)
        else:
            assert (account.arrive(seq) is Arrival.REPEAT) == (seq in came)
            came.add(seq)
        highest = max(highest, seq)
        assert len(came) + account.tracker.missing_count + account.lost() == highest + 1


@given(st.lists(seqs, min_size=1, max_size=30, unique=True), st.lists(seqs, min_size=2, max_size=30, unique=True))
def test_a_sender_that_starts_again_loses_no_particle_that_came(before, after):
    account = Account()
    for content, numbers in enumerate((before, after)):
        assert all(account.arrive(seq, content) is not Arrival.REPEAT for seq in sorted(numbers))
    assert all(account.arrive(seq, 1) is Arrival.REPEAT for seq in after)


@given(st.sets(seqs), seqs, seqs)
def test_ranges_behave_like_a_set(numbers, first, length):
    ranges = Ranges()
    for number in numbers:
        ranges.add(number, number)
    removed = {n for low, high in ranges.remove(first, first + length) for n in range(low, high + 1)}
    assert removed == {n for n in numbers if first <= n <= first + length}
    assert [n for low, high in ranges.spans for n in range(low, high + 1)] == sorted(numbers - removed)


def test_gaps_of_a_new_start_are_found():
    account = Account()
    for content, numbers in enumerate((range(10), [1, 2, 4])):
        for seq in numbers:
            account.arrive(seq, content)
    assert account.run().missing.spans == [(0, 0), (3, 3)]


def test_one_stray_number_does_not_upset_the_run():
    account = Account()
    for seq, content in [(0, 0), (1, 0), (10**15, 0), (2, 0), (1, 9), (3, 0)]:
        assert account.arrive(seq, content) is Arrival.NEW
    assert (account.run().next_seq, account.tracker.missing_count, account.lost()) == (4, 0, 0)


def test_runs_and_gaps_are_bounded_and_what_goes_is_counted():
    account = Account()
    for seq in range(1, 2 * MAX_GAPS + 100, 2):
        account.arrive(seq)
    assert (account.tracker.missing_count, account.lost()) == (MAX_GAPS, 50)
    for number in range(MAX_RUNS):
        account.arrive(0, run=str(number))
    assert (len(account.tracker.runs), account.lost()) == (MAX_RUNS, MAX_GAPS + 50)
    assert (account.arrive(2 * MAX_GAPS + 100), account.tracker.missing_count) == (Arrival.NEW, 0)
