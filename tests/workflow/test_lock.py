"""Locks on disks that have no `flock`, or have it only within a host."""

import errno
import fcntl
import multiprocessing
import os
import socket
import threading
import time

import pytest

from mlcf.store.lock import LockedError, in_turn, locked


def refuse_to_lock(descriptor, operation):
    """As Lustre does when it is mounted without `flock`."""
    raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))


def race(count, action):
    context = multiprocessing.get_context("fork")
    barrier = context.Barrier(count)
    racers = [context.Process(target=lambda: (barrier.wait(), action())) for _ in range(count)]
    for racer in racers:
        racer.start()
    for racer in racers:
        racer.join()
    return [racer.exitcode for racer in racers]


def test_of_starts_at_one_moment_one_wins(tmp_path, monkeypatch):
    def start():
        try:
            with locked(tmp_path):
                deadline = time.monotonic() + 30
                while len(list(tmp_path.glob("lost*"))) < 3 and time.monotonic() < deadline:
                    time.sleep(0.02)
                os._exit(7)
        except LockedError:
            (tmp_path / f"lost{os.getpid()}").touch()

    monkeypatch.setattr(fcntl, "flock", refuse_to_lock)
    assert sorted(race(4, start)) == [0, 0, 0, 7]
    with locked(tmp_path):
        pass  # The winner died with the lock in hand, and it is free at once.


def test_the_kernels_own_code_for_no_locks_is_understood(tmp_path, monkeypatch):
    def refuse(descriptor, operation):
        raise OSError(524, "Unknown error 524")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with locked(tmp_path), pytest.raises(LockedError), locked(tmp_path):
        pass


def test_turns_do_not_overlap(tmp_path, monkeypatch):
    def add_one():
        with in_turn(tmp_path / "turn"):
            count = len((tmp_path / "count").read_text())
            time.sleep(0.05)
            (tmp_path / "count").write_text("x" * (count + 1))

    monkeypatch.setattr(fcntl, "flock", refuse_to_lock)
    (tmp_path / "count").touch()
    assert race(4, add_one) == [0] * 4 and (tmp_path / "count").read_text() == "xxxx"


def test_a_job_on_another_host_is_waited_for_until_its_beat_stops(tmp_path):
    def die_in_a_batch():
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(socket, "gethostname", lambda: "node7")
            with in_turn(tmp_path / "turn", shared=True):
                os._exit(0)

    def plan():
        with in_turn(tmp_path / "turn"):
            planned.set()

    race(1, die_in_a_batch)
    (marker,), planned = tmp_path.glob("*node7*"), threading.Event()
    threading.Thread(target=plan, daemon=True).start()
    assert not planned.wait(0.6)
    os.utime(marker, (0, time.time() - 61))
    assert planned.wait(30) and not marker.exists()
