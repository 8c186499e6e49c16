import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from spmsd_client import Subscriber
from tests.support import free_endpoint


def printed(code, **environment):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_the_wire_and_the_helpers_load_no_socket():
    code = "import sys, spmsd_client.wire, spmsd_client._support.logs, spmsd_client._support.files"
    assert printed(f"{code}; print('zmq' in sys.modules)") == b"False"


def test_a_chinese_name_passes_a_western_pipe():
    code = r"from spmsd_client._support.text import tolerate_any_text; tolerate_any_text(); print('\xe9 \u9897')"
    assert printed(code, PYTHONIOENCODING="cp1252") == b"\xe9 \\u9897"


def test_a_place_file_of_the_first_release_opens_and_one_of_a_later_is_refused(tmp_path):
    place = Path(shutil.copy(Path(__file__).with_name("place_v1.json"), tmp_path))
    with Subscriber(free_endpoint(), free_endpoint(), place_file=place) as subscriber:
        assert (subscriber.n, subscriber.epoch) == (1234, 1797747476000)
    place.write_text('{"version": 2}')
    with pytest.raises(ValueError, match="place file"):
        Subscriber(place_file=place)
