"""A real feeder and a real daemon on a changing folder, either of which can be stopped or killed at any time."""

from collections import Counter

from tests.support import wait_for


class TroubledStation:
    def __init__(self, station, folder, backfill=True, workers=1):
        self.station = station
        self.folder = folder
        self.troubles = Counter()
        self.feeder = None
        self._backfill = backfill
        self._workers = workers

    def start(self, which):
        station = self.station
        if which == "daemon":
            station.launch(backfill=self._backfill, workers=self._workers).wait_event("ready")
            return
        places = ["--bind", station.input, "--state-dir", station.folder / "feeder"]
        places += ["--backfill", station.backfill] * self._backfill
        self.feeder = station.run("feed", "--follow", self.folder.root, "--settle=2", *places)
        self.feeder.wait_event("following")

    def restart(self, which, ending):
        """It ends in the middle of a write, and the folder goes on changing while it is away."""
        self.troubles[f"{which} {ending}"] += 1
        end = getattr(self.station.daemon if which == "daemon" else self.feeder, ending)
        self.folder.change(between=end, event="append")
        for _ in range(3):
            self.folder.change()
        self.start(which)

    def wait_until_behind_by(self, count):
        """Returns the daemon's totals."""

        def caught_up():
            totals = self.station.ask("status")["totals"]
            return totals["published"] + totals["lost"] - totals["recovered"] >= self.folder.count - count and totals

        return wait_for(caught_up, 300)

    def times_stored(self):
        """For each particle that was written, how often it is stored."""
        counts = bytearray(self.folder.count)
        n = 0
        while page := self.station.ask("since", n=n, limit=2000)["particles"]:
            n = page[-1]["n"] + 1
            for particle in page:
                counts[particle["meta"]["particle"]] += 1
        return counts
