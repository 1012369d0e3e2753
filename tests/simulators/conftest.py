import textwrap
import time

import psutil
import pytest

from mlcf.simulators.factory import open_simulator
from mlcf.simulators.protocol import Request, Spec


@pytest.fixture
def folder(tmp_path):
    """A campaign's folder, with a name that a shell would trip over."""
    path = tmp_path / "my campaign $1"
    path.mkdir()
    return path


@pytest.fixture
def write(folder):
    def write(name, text=""):
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text))
        if text.startswith("#!"):
            path.chmod(0o755)
        return path

    return write


@pytest.fixture
def simulate(folder, tmp_path):
    """The outcomes of a simulator with these keys, at each value of its input `x`."""

    def simulate(xs, settings=None, seeds=None, **keys):
        seeds = seeds or [None] * len(xs)
        requests = [Request({"x": x}, seed) for x, seed in zip(xs, seeds, strict=True)]
        with open_simulator(Spec(folder, **keys), tmp_path / "scratch") as simulator:
            return list(simulator.run(settings or {}, requests))

    return simulate


@pytest.fixture
def ended():
    """Whether the processes whose ids are in a file all end within a few seconds."""

    def alive(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    def ended(path):
        pids = [int(word) for word in path.read_text().split()]
        assert pids
        deadline = time.monotonic() + 10
        while any(map(alive, pids)) and time.monotonic() < deadline:
            time.sleep(0.02)
        return not any(map(alive, pids))

    return ended
