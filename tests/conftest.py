import fcntl
import gc
import os
import signal
from contextlib import suppress

import pytest

from npc.hosts import compiled

pytest.register_assert_rewrite("support")  # so that a shared check shows the values that failed it

# A shell starts background jobs with Ctrl-C ignored, which the commands that tests interrupt would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--faults", type=int, default=128, help="How many faults test_any_fault.py strikes.")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of two workers, one starts with the unit tests and one with those marked `alone`."""
    for item in items:
        if not is_end_to_end(item) or item.get_closest_marker("alone"):
            item.add_marker(pytest.mark.xdist_group("alone" if is_end_to_end(item) else "unit"))


def pytest_collection_finish():
    """The simulations make many short-lived objects, and the collector would walk every library for them."""
    gc.freeze()


def is_end_to_end(item):
    return item.path.parent.name == "e2e"


@pytest.fixture(autouse=True)
def _share_the_machine(request, tmp_path_factory):
    """A test marked `alone` meets no other testbed, and a unit test takes only the time that one leaves."""
    if "PYTEST_XDIST_WORKER" not in os.environ:
        yield
    elif is_end_to_end(request.node):
        with (tmp_path_factory.getbasetemp().parent / "testbeds").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX if request.node.get_closest_marker("alone") else fcntl.LOCK_SH)
            yield
    else:
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
        yield
        with suppress(PermissionError):  # only root may go back, and only root runs testbeds
            os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))


@pytest.fixture(params=["compiled", "python"])
def either_loop(request, monkeypatch):
    """Runs a test with the agents' compiled helper and without, in this process and in testbeds."""
    assert compiled.native, "the compiled helper was not built: install gcc and python3-dev"
    if request.param == "python":
        monkeypatch.setenv("NPC_NATIVE", "0")
        monkeypatch.setattr(compiled, "native", None)
