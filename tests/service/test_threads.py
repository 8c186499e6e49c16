import select
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import zmq
from structlog.testing import capture_logs

from spmsd.service.api.query_server import QueryServer, open_query_socket
from spmsd.service.health import Health
from spmsd.service.loop_calls import LoopCalls, Stopping
from spmsd.service.threads import Threads
from spmsd_client import wire
from spmsd_client.transport.requester import Requester
from tests.support import free_endpoint, wait_for


def test_a_call_runs_on_the_loop_and_its_error_goes_to_the_caller():
    calls = LoopCalls()
    with ThreadPoolExecutor(1) as other:

        def ask(function, turn):
            result = other.submit(calls, function)
            assert select.select([calls], [], [], 30)[0]
            turn()
            return result.result(30)

        assert ask(threading.current_thread, calls.run_waiting) is threading.current_thread()
        with pytest.raises(ZeroDivisionError):
            ask(lambda: 1 / 0, calls.run_waiting)
        with pytest.raises(Stopping):
            ask(time.time, calls.close)
    with pytest.raises(Stopping):
        calls(time.time)


def test_a_thread_that_dies_makes_the_daemon_unhealthy():
    threads = Threads()
    health = Health(threads)
    released = threading.Event()
    threads.start("summaries", lambda: released.wait() / 0)
    health.tend(time.monotonic(), 1, 1)
    assert (health.unready_cause, health.unhealthy_cause) == (None, None)
    released.set()
    assert "summaries" in wait_for(lambda: health.unhealthy_cause)


def test_a_daemon_that_still_compiles_says_so_once():
    health = Health(Threads())
    with capture_logs() as logs:
        for waited_s in (1, 20, 40):
            health.tend(time.monotonic() + waited_s, 0, 1)
    assert [line["event"] for line in logs] == ["compiling"]
    assert "compiles" in health.unready_cause
    assert health.unhealthy_cause is None


def test_a_search_holds_up_no_other_query():
    released = threading.Event()

    def answer(request):
        return {"op": request["op"], "waited": request["op"] == "find" and released.wait(30)}

    endpoint = free_endpoint()
    threads = Threads()
    context = zmq.Context()
    QueryServer(open_query_socket(context, endpoint, None), None, answer, threads)
    with closing(Requester(context, endpoint, None)) as slow, closing(Requester(context, endpoint, None)) as quick:
        slow.ask({"op": "status"}, 30)
        slow.send({"op": "find"})
        assert quick.ask({"op": "status"}, 20)["op"] == "status"
        released.set()
        assert wire.decode(slow.receive(30)) == {"op": "find", "waited": True}

    # One that does not wait for its answers gets them in order all the same.
    with context.socket(zmq.DEALER) as dealer:
        dealer.connect(endpoint)
        operations = ["find", "status", "since", "status"]
        for operation in operations:
            dealer.send(wire.encode({"op": operation}))
        assert [wire.decode(dealer.recv())["op"] for _ in operations] == operations
    context.term()
    wait_for(lambda: len(threads.dead) == 3)
