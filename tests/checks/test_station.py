"""What happens in any station. Each script in the folder is one fault, so a script that is added is run too."""

import pytest

from tests.checks.running import run_check
from tests.support import SHARED

# These measure CPU time, or allow the daemon only a second or two.
NEED_THE_CORES = {"follow_many_files_cpu", "pause_false_silence", "second_listener_stalls_feeder"}
# Without the folder, one test says that it is absent.
NAMES = sorted({path.stem for path in (SHARED / "checks/station").glob("*.py")} - {"harness"}) or ["all"]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.alone] * (name in NEED_THE_CORES)) for name in NAMES]
)
def test_station(name):
    assert run_check(f"station/{name}.py")
