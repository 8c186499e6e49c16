from tests.checks.running import run_check
from tests.support import shared


def test_dust_with_vanadium_is_no_ship():
    run_check("live.py", "dust", str(shared("data/simulated/harbour.msgpack").with_suffix("")))
