import pytest
import zmq


@pytest.fixture
def context():
    made = zmq.Context()
    made.linger = 0
    yield made
    made.destroy()
