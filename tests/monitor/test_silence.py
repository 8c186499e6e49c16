from spmsd.monitor.alerts import AlertBoard, alert
from spmsd.service.monitoring.silence import SilenceWatch
from tests.monitoring import Stream


class Watched:
    """The watch under a clock that the test turns, with the part of the ledger that it needs."""

    def __init__(self, **settings):
        self.stream = Stream(**settings)
        self.board = AlertBoard([])
        self.watch = SilenceWatch(self.stream.monitor, self)
        self.now = 1e9

    def set_alert(self, name, firing, source, message):
        self.board.post(alert(name, firing, source, self.now, None, message))

    def after(self, seconds, heartbeats=False, has_backlog=False):
        for _ in range(4 * seconds):
            self.now += 0.25
            if heartbeats:
                self.watch.hear("simulated", self.now)
            self.watch.tend(self.now, True, has_backlog)
        return [(active.name, active.source) for active in self.board.active]


def test_heartbeats_do_not_hide_an_instrument_that_has_stopped():
    watched = Watched()
    watched.stream.run(10)
    assert watched.after(299, heartbeats=True) == []
    assert watched.after(3, heartbeats=True) == [("no_particles", "simulated")]
    watched.stream.run(1)
    assert watched.after(1, heartbeats=True) == []


def test_a_feeder_that_never_finds_a_particle_is_told_of():
    watched = Watched()
    assert watched.after(302, heartbeats=True) == [("no_particles", "")]
    watched.stream.run(1)
    assert watched.after(1, heartbeats=True) == []


def test_a_pause_of_the_daemon_and_its_backlog_are_not_blamed_on_the_sender():
    watched = Watched(no_particles_s=0)
    watched.stream.run(10)
    watched.after(1, heartbeats=True)
    watched.now += 1000
    assert watched.after(5) == []
    assert watched.after(400, has_backlog=True) == []
    assert watched.after(1) == [("source_silent", "simulated")]
