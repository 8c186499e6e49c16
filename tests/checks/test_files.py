from tests.checks.running import run_check


def test_files_as_people_bring_them():
    assert run_check("files.py").startswith("0 of ")
