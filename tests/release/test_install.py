"""As a stranger gets it: a wheel in a clean environment, away from the checkout."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from urllib.parse import urljoin

import pytest

from tests.station import http_get
from tests.support import ROOT, free_endpoint, tool


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_client_alone_has_the_version_and_the_floors_of_the_whole():
    whole, alone = (tomllib.loads((ROOT / at / "pyproject.toml").read_text())["project"] for at in (".", "clients"))
    assert (alone["version"], alone["requires-python"]) == (whole["version"], whole["requires-python"])
    assert set(alone["dependencies"]) <= set(whole["dependencies"])


@pytest.mark.installs
def test_the_client_installs_alone_in_little_room(tmp_path):
    environment = tmp_path / "environment"
    run(sys.executable, "-m", "venv", environment)
    run(environment / "bin/pip", "install", ROOT / "clients")
    assert sum(path.lstat().st_blocks for path in environment.rglob("*")) * 512 < 120e6
    code = f"""
import importlib.util, spmsd_client
assert importlib.util.find_spec("spmsd") is None
with spmsd_client.Publisher(bind={free_endpoint()!r}) as publisher:
    assert not publisher.wait_for_subscriber(0)
with spmsd_client.Subscriber({free_endpoint()!r}, {free_endpoint()!r}) as subscriber:
    assert subscriber.receive(0) is None
"""
    run(environment / "bin/python", "-I", "-c", code)


@pytest.mark.installs
def test_the_demo_runs_from_a_wheel_and_from_git_without_a_home(tmp_path):
    source, environment = tmp_path / "source", tmp_path / "environment"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "dist"))
    git = [tool("git"), "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], ["commit", "-m", "test"]):
        run(*git, *step, cwd=source)
    run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, source)
    run(sys.executable, "-m", "venv", environment)
    pip = [environment / "bin/pip", "install", "--no-compile"]
    run(*pip, *tmp_path.glob("*.whl"))

    def installed():
        return {
            path: path.read_bytes()
            for path in environment.glob("lib/*/site-packages/spmsd*/**/*")
            if path.is_file() and "dist-info" not in str(path)
        }

    from_wheel = installed()
    run(*pip, "--force-reinstall", "--no-deps", f"git+{source.as_uri()}")
    assert installed() == from_wheel
    run(*pip, source / "clients")
    assert installed() == from_wheel

    # Root may write anywhere, so the install is also compared afterwards. The cache folder cannot be made.
    run("chmod", "-R", "a-w", environment)
    bare = {"PATH": os.defpath, "XDG_CACHE_HOME": "/dev/null/cache", "PYTHONDONTWRITEBYTECODE": "1"}
    command = [environment / "bin/spmsd", "demo", "--duration", "8"]
    with subprocess.Popen(
        command, cwd="/", env=bare, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as demo:
        said = ""
        while not (url := re.search(r"http://\S+", said)):
            line = demo.stdout.readline()
            assert line, said
            said += line
        for path in ("", "live/app.js", "plotly.js", "api/overview", "readyz"):
            assert http_get(urljoin(url[0], path))[0] == 200
        said += demo.stdout.read()
    run("chmod", "-R", "u+w", environment)
    assert demo.returncode == 0, said
    assert said.startswith("Simulated particles")
    assert re.search(r"ends after [1-9][\d,]+ simulated", said)
    assert installed() == from_wheel
