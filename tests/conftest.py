import compileall
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.station import Station
from tests.support import ROOT

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

# The outside checks start `spmsd` by name.
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def pytest_sessionstart(session):
    """Compile the kernels once, before any test waits for them or two processes do it side by side."""
    if not hasattr(session.config, "workerinput") and not os.environ.get("NUMBA_DISABLE_JIT"):
        # With PYTHONDONTWRITEBYTECODE set, each of the hundreds of processes would compile the source anew.
        for folder in ("daemon", "clients"):
            compileall.compile_dir(ROOT / folder, quiet=2)
        steps = ("warm_up_calibration", "warm_up_picking_and_packing")
        code = "from tests.scoring import engine; engine().{}()"
        for compiling in [subprocess.Popen([sys.executable, "-c", code.format(step)], cwd=ROOT) for step in steps]:
            assert compiling.wait() == 0


@pytest.fixture
def station(tmp_path):
    with Station(tmp_path) as made:
        yield made
