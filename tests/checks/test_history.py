import pytest

from tests.checks.running import run_check


@pytest.mark.alone
def test_the_past_is_small_and_comes_back_as_published():
    run_check("history.py")
