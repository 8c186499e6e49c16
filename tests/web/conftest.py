from contextlib import contextmanager

import msgpack
import pytest

import spmsd
from spmsd.simulator.instrument import SimulatedInstrument
from spmsd.simulator.kinds import SHIP
from tests.browser import HOSTILE
from tests.scoring import START
from tests.station import Command
from tests.support import free_port, wait_for


@pytest.fixture(scope="session")
def harbour(tmp_path_factory):
    """Five minutes of simulated particles, with a ship from 150 to 210 s, and the file that holds them calibrated."""
    instrument = SimulatedInstrument(2, source=HOSTILE)
    truths = [
        instrument.particle(START + i / 10, SHIP if 1500 <= i < 2100 and i % 3 == 0 else None) for i in range(3000)
    ]
    results = list(spmsd.calibrate(truth.message for truth in truths))
    path = tmp_path_factory.mktemp("harbour") / "harbour.msgpack"
    path.write_bytes(b"".join(map(msgpack.packb, results)))
    return results, path


@pytest.fixture(scope="session")
def exploring():
    @contextmanager
    def serve(*arguments):
        address = f"127.0.0.1:{free_port()}"
        command = Command("explore", *arguments, "--http", address)
        try:
            wait_for(
                lambda: command.process.poll() is not None or any("Open http" in line for line in command.lines), 200
            )
            assert command.process.poll() is None, command.lines
            yield f"http://{address}/"
            command.stop()
        finally:
            command.kill()

    return serve
