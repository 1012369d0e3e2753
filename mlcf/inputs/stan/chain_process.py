"""A chain in a process of its own: one that stalls inside a solver can only be ended whole."""

from __future__ import annotations

import math
import multiprocessing
import resource
import signal
from multiprocessing.connection import Connection

from mlcf.core.errors import CampaignError, MlcfError
from mlcf.inputs.stan.backend import Backend, ChainError, ChainKilled, Draws, Sampler

_INTERRUPTS = (signal.SIGHUP, signal.SIGINT, signal.SIGTERM, signal.SIGKILL)


def sample_apart(backend: Backend, sampler: Sampler, seed: int) -> Draws:
    """One chain within the sampler's time limit. Raises `ChainError` for its own faults alone.

    Those earn a start with another seed. So the limit is on processor time, and a signal from
    outside is no such fault: the draws must not depend on what else the machine was doing.
    """
    try:
        return _sample_in_child(backend, sampler, seed)
    except ChainKilled as killed:
        if killed.signal == signal.SIGXCPU:
            raise ChainError(
                f"it was not done after {sampler.timeout:g} seconds of processor time"
            ) from None
        if killed.signal in _INTERRUPTS:
            raise CampaignError(
                f"Stan was stopped from outside ({signal.strsignal(killed.signal)}), perhaps for "
                "lack of memory. Run the same command to go on."
            ) from None
        raise ChainError("Stan crashed") from None


def _sample_in_child(backend: Backend, sampler: Sampler, seed: int) -> Draws:
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_send_chain, args=(receiver, sender, backend, sampler, seed))
    process.start()
    sender.close()
    try:
        answer = receiver.recv()
    except (EOFError, OSError):
        process.join()
        raise ChainKilled(-int(process.exitcode or 0)) from None
    finally:
        process.kill()
        process.join()
        receiver.close()
    if isinstance(answer, Exception):
        raise answer
    return answer


def _send_chain(
    receiver: Connection, sender: Connection, backend: Backend, sampler: Sampler, seed: int
) -> None:
    receiver.close()  # Or, once orphaned, we would wait for ever for ourselves to read.
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        if callable(signal.getsignal(number)):
            signal.signal(number, signal.SIG_DFL)
    _lower_limit(resource.RLIMIT_CPU, math.ceil(min(sampler.timeout, 1e9)))
    _lower_limit(resource.RLIMIT_CORE, 0)
    try:
        answer: Draws | Exception = backend.sample(sampler, seed)
    except (ChainError, ChainKilled, MlcfError, OSError) as error:
        answer = error
    sender.send(answer)


def _lower_limit(kind: int, value: int) -> None:
    hard = resource.getrlimit(kind)[1]
    resource.setrlimit(kind, (value if hard == resource.RLIM_INFINITY else min(value, hard), hard))
