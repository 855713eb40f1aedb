import signal

import pytest


def pytest_addoption(parser):
    parser.addoption("--seeds", metavar="FIRST:END", help="run the seeded random tests on these seeds, not their own")


def pytest_configure(config):
    # A shell's background job inherits an ignored SIGINT, and would hand that on to the programs that tests interrupt.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    config.addinivalue_line("markers", "seeds(*values): the seeds of a random test, unless --seeds is given")


def pytest_generate_tests(metafunc):
    if marker := metafunc.definition.get_closest_marker("seeds"):
        chosen = metafunc.config.getoption("--seeds")
        metafunc.parametrize("seed", range(*map(int, chosen.split(":"))) if chosen else marker.args)


@pytest.fixture(params=["certified", "monolithic", "mpc", "rh"])
def method(request):
    return request.param


@pytest.fixture
def general_search(monkeypatch):
    """The certified method leaves out its one-bus search."""
    monkeypatch.setattr("mdop_lib.certified.method.why_not_one_bus", lambda *_: "a test leaves it out")


@pytest.fixture
def small_blocks(monkeypatch, general_search):
    """Call it to send even a short horizon down the path that a year takes."""

    def shrink(block=8, margin=2, window=4):
        for name, value in {"ONE_PIECE": block, "BLOCK": block, "MARGIN": margin, "WINDOW": window}.items():
            monkeypatch.setattr(f"mdop_lib.certified.general.horizon.{name}", value)

    return shrink
