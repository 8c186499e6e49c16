from tests.checks.running import run_check


def test_types_are_right_in_a_harbour_and_in_real_sea_spray():
    run_check("names.py", "types")
