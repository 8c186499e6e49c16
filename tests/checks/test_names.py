"""Ion names and markers, on real particles and on simulated traces with their truth."""

import pytest

from tests.checks.running import run_check


@pytest.mark.parametrize("check", ["seaspray", "spikes", "traces hp-spams", "traces atofms"])
def test_names(check):
    assert run_check("names.py", *check.split()).startswith("holds")
