"""Executors behave under `mlcf.run` as they do by themselves: real pools, and a real Dask."""

import errno
import json
import os
import signal
import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from scipy import stats

import mlcf

KEYS = {"inputs": {"u": stats.uniform()}, "costs": [1], "budget": 24, "seed": 1}
KEYS["estimator"] = {"method": "mlmc"}
PRELUDE = """\
import enum, functools, multiprocessing, os, signal, subprocess, sys, threading, time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

def mean(function, pool, **keys):
    import mlcf
    inputs = {"u": {"distribution": "uniform", "low": 0, "high": 1}}
    keys |= {"inputs": inputs, "costs": [1], "budget": 12, "estimator": {"method": "mlmc"}}
    return mlcf.run(function, executor=pool, **keys).mean

def pool(method, count=1, **keys):
    return ProcessPoolExecutor(count, multiprocessing.get_context(method), **keys)
"""


def script(folder, text):
    (folder / "script.py").write_text(PRELUDE + textwrap.dedent(text))
    return [sys.executable, "script.py"]


def stored(folder):
    lines = (line for path in folder.rglob("*.jsonl") for line in path.read_text().splitlines())
    return [run for run in map(json.loads, lines) if "key" in run]


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_stored_runs_are_reused_only_with_the_same_initializer_and_arguments(tmp_path):
    text = """
    K = 1

    def set_up(k):
        global K
        K = k

    def set_up_twice(k): set_up(2 * k)

    def model(u):
        with open("calls", "a") as file: file.write(".")
        return K

    def stored_mean(initializer, k):
        with pool("fork", initializer=initializer, initargs=(k,)) as workers:
            return mean(model, workers, store="store")

    assert stored_mean(set_up, 2) == 2
    assert stored_mean(set_up, 3) == 3
    assert stored_mean(set_up_twice, 3) == 6
    assert mean(model, None, store="store") == 1
    calls = os.path.getsize("calls")
    assert stored_mean(set_up, 2) == 2
    with pool("fork") as workers:
        assert mean(model, workers, store="store") == 1
    assert os.path.getsize("calls") == calls
    """
    subprocess.run(script(tmp_path, text), cwd=tmp_path, check=True)


def test_an_initializer_takes_effect_and_the_callers_edits_do_too(tmp_path):
    text = """
    K, SCALE, TABLE, MODE = 1, 1, {}, None
    Mode = enum.Enum("Mode", "on")

    class Solver:
        k = 1
        def __call__(self, u): return self.k

    def set_up(k):
        global K, MODE, NEW
        K = NEW = TABLE["k"] = Solver.k = kept.k = k
        MODE = Mode.on

    def model(u): return K * SCALE
    def kept(u): return kept.k

    if __name__ == "__main__":
        for method in ("fork", "spawn"):
            with pool(method, initializer=set_up, initargs=(200,)) as workers:
                others = [lambda u: TABLE["k"], lambda u: NEW * (MODE is Mode.on)]
                for function in (model, kept, Solver(), *others):
                    assert mean(function, workers) == 200, (method, function)
                SCALE = 2
                assert mean(model, workers) == 400
                first, SCALE = model, 1
                def model(u): return K * SCALE + 1
                assert mean(model, workers) == 201
                model = first
                for source in ("1", "2"):
                    exec(f"@functools.cache\\ndef helper(): return {source}")
                    exec(f"class Part:\\n def size(self): return {source}0")
                    assert mean(lambda u: helper() + Part().size(), workers) == 11 * int(source)
    """
    subprocess.run(script(tmp_path, text), cwd=tmp_path, check=True)


def test_a_notebooks_set_up_is_made_once_in_a_worker(tmp_path):
    text = """
    MESH, K, LOCK = None, 1, threading.Lock()

    def noted(name):
        with open(name, "a") as file:
            file.write("once")
        return 10

    @functools.cache
    def table(): return noted("table")

    def model(u):
        global MESH
        MESH = MESH or noted("mesh")
        return MESH * table() * K

    def guarded(u):
        with LOCK:
            return 3

    with pool("forkserver") as workers:
        assert mean(model, workers) == 100
        assert open("table").read() == open("mesh").read() == "once"
        K = 2
        assert mean(model, workers) == 200
    with pool("fork") as workers:
        assert mean(guarded, workers) == 3
    """
    # Like a notebook, `-c` has no file that a worker could import.
    code = PRELUDE + textwrap.dedent(text)
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_forked_workers_do_not_keep_the_store_locked(tmp_path):
    with ProcessPoolExecutor(2) as pool:
        first, second = (mlcf.run(lambda u: u, **KEYS, executor=pool, store=tmp_path) for _ in "12")
    assert first.mean == second.mean


def assert_a_crash_is_one_failure(executor, folder):
    keys = KEYS | {"max_failed_share": 0.3, "retries": 0}
    seen = []
    mlcf.run(lambda u: seen.append(u) or u, **keys)
    worst = seen[5]
    expected = mlcf.run(lambda u: 1 / 0 if u == worst else u, **keys)
    result = mlcf.run(
        lambda u: os._exit(1) if u == worst else u, **keys, executor=executor, store=folder
    )
    assert (result.mean, result.runs, result.failed) == (expected.mean, expected.runs, [1])
    (failure,) = [run for run in stored(folder) if run["status"] != "ok"]
    assert failure["inputs"] == [worst] and "crashed" in failure["message"]


def test_an_input_that_crashes_a_pool_is_one_failure(tmp_path):
    with ProcessPoolExecutor(3) as pool:
        assert_a_crash_is_one_failure(pool, tmp_path)
        with pytest.raises(mlcf.CampaignError, match=r"(?s)with u=0\.\d+ failed.*crashed"):
            mlcf.run(lambda u: os._exit(1), **KEYS, executor=pool)


SIMULATORS = {
    "alone": 'mean({"command": ["sh", "-c", HANG]}, None, store="store")',
    "threads": 'mean({"command": ["sh", "-c", HANG]}, ThreadPoolExecutor(2), store="store")',
    "processes": 'mean(call, pool("fork", 2), store="store")',
    "handler": "signal.signal(signal.SIGTERM, lambda *_: sys.exit(7))\n"
    'mean(call, None, store="store")',
}


@pytest.mark.parametrize(
    ("form", "number"), [("threads", signal.SIGINT), *((it, signal.SIGTERM) for it in SIMULATORS)]
)
def test_a_signal_stores_no_failure_and_leaves_no_simulator(tmp_path, form, number):
    text = f"""
HANG = "echo $$ >> {tmp_path}/pids; exec sleep 600 # {{u}}"
def call(u): subprocess.run(HANG, shell=True, check=True)
signal.signal(signal.SIGINT, signal.default_int_handler)
{SIMULATORS[form]}
"""
    pids = tmp_path / "pids"
    with subprocess.Popen(script(tmp_path, text), cwd=tmp_path, start_new_session=True) as process:
        try:
            wait_until(lambda: process.poll() is not None or (pids.exists() and pids.read_text()))
            family = psutil.Process(process.pid).children(recursive=True)
            if number == signal.SIGINT:
                # Ctrl-C reaches the whole group, and so only the runs that have started.
                wait_until(lambda: len(pids.read_text().split()) == 2)
            (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
            assert process.wait(60) == (7 if form == "handler" else -number)
        finally:
            process.kill()
    for pid in {*map(int, pids.read_text().split()), *(child.pid for child in family)}:
        assert not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    assert stored(tmp_path) == []


def test_a_pool_that_is_shut_down_is_named():
    with ThreadPoolExecutor(1) as pool, pytest.raises(mlcf.CampaignError, match="no more work"):
        mlcf.run(
            lambda u: pool.shutdown(wait=False, cancel_futures=True) or u, **KEYS, executor=pool
        )


@pytest.mark.parametrize("call", ["write", "fsync", "pwrite"])
def test_a_full_disk_is_explained(tmp_path, monkeypatch, call):
    def refuse(*arguments):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch, pytest.raises(mlcf.CampaignError, match="disk is full"):
        patch.setattr(os, call, refuse)
        mlcf.run(lambda u: u, **KEYS, store=tmp_path)
    assert mlcf.run(lambda u: u, **KEYS, store=tmp_path).mean == mlcf.run(lambda u: u, **KEYS).mean


@pytest.fixture(scope="module")
def dask():
    import dask.config
    from distributed import Client, LocalCluster

    # Without a dashboard, Dask still serves its health checks, so that address is loopback too.
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    local["scheduler_kwargs"] = {"dashboard": False}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_dask_tries_a_failed_run_again(dask, tmp_path):
    def flaky(u):
        if not (tried := tmp_path / str(u)).exists():
            tried.touch()
            raise RuntimeError("no licence")
        return u

    result = mlcf.run(flaky, **KEYS, retries=1, executor=dask.get_executor())
    assert result.failed == [0] and result.mean == mlcf.run(lambda u: u, **KEYS).mean
    lock = threading.Lock()
    with pytest.raises(mlcf.InputError, match="cannot be sent"):
        mlcf.run(lambda u: lock.locked(), **KEYS, executor=dask)


def test_an_interrupt_keeps_the_runs_that_dask_finishes(dask, tmp_path):
    caller, calls = os.getpid(), tmp_path / "calls"
    calls.mkdir()

    def slow(u):
        Path(calls, f"{u} {time.time()}").touch()
        try:
            (tmp_path / "interrupted").mkdir()
        except FileExistsError:
            return u
        os.kill(caller, signal.SIGINT)
        time.sleep(1)
        return u

    keys = KEYS | {"executor": dask.get_executor(), "store": tmp_path / "store", "version": "1"}
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            mlcf.run(slow, **keys)
    finally:
        signal.signal(signal.SIGINT, before)
    assert 0 < len(stored(tmp_path)) == len(list(calls.iterdir())) < KEYS["budget"]
    assert mlcf.run(slow, **keys).runs == [len(list(calls.iterdir()))]


def test_an_input_that_crashes_dask_is_one_failure(dask, tmp_path):
    assert_a_crash_is_one_failure(dask.get_executor(), tmp_path)
