"""A UM-Bridge server as a simulator. A level's settings, and the seed, are its `config`."""

from __future__ import annotations

import hashlib
import json
import re
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, wait
from pathlib import Path
from typing import Any

import numpy as np

from mlcf.core.errors import CampaignError
from mlcf.simulators.outputs import named_outputs
from mlcf.simulators.protocol import Outcome, Request, RunError, Simulator, Spec
from mlcf.simulators.server.connection import Post
from mlcf.simulators.server.queue_clock import Ticket

# The Python server writes `nan` and `inf`, which no JSON reader takes.
_NOT_FINITE = re.compile(r"(?<=[\[ ,-])(nan|inf)(?=[,\]])")
# The server goes on with a run that we gave up. It counts as busy for this many time limits.
_PATIENCE = 10
_DESCRIBE_SECONDS = 30

Answer = Future[tuple[int, str]]


class Server(Simulator):
    def __init__(self, spec: Spec, scratch: Path) -> None:
        self._spec = spec
        self._queue = scratch / ".server"
        self._given_up: list[tuple[Ticket, Answer, float]] = []

    def run(self, settings: dict[str, Any], requests: Sequence[Request]) -> Iterator[Outcome]:
        level = hashlib.sha256(repr((self._spec.model, settings)).encode()).hexdigest()[:16]
        sizes: list[int] = []
        for request in requests:
            config = Request({}, request.seed).keywords(settings)
            sizes = sizes or self._input_sizes(config)
            outcome = self._evaluate(_vectors(request, sizes), config, level)
            if outcome.outputs is None:
                # A dying server still accepts a connection. Ask again, so that no run goes to it.
                sizes = []
            yield outcome

    def close(self) -> None:
        """The server is the user's to stop."""
        while self._given_up:
            self._given_up.pop()[0].close()

    def _evaluate(self, vectors: list[list[float]], config: dict[str, Any], level: str) -> Outcome:
        ticket, limit = Ticket(self._queue), self._spec.timeout
        try:
            answer = self._send("Evaluate", input=vectors, config=config)
            while not wait([answer], min(0.5, max(0.002, ticket.age / 100))).done:
                self._follow_given_up()
                ticket.look()
                if limit and (seconds := ticket.surely_running()) >= limit:
                    self._given_up.append((ticket, answer, time.monotonic() + _PATIENCE * limit))
                    return Outcome(
                        None, seconds, f"gave no answer in its time limit of {limit:g} seconds"
                    )
            self.close()  # The runs that were given up no longer hold the server.
            ticket.look()
            output = _field("Evaluate", "output", *answer.result())
            vectors = [np.ravel(vector).tolist() for vector in output]
            numbers: Sequence[Any] = [x for vector in vectors for x in vector]
            if self._spec.lists and len(vectors) == len(self._spec.outputs or ()):
                numbers = tuple(vectors)
            return Outcome(named_outputs(numbers, self._spec.outputs), ticket.seconds(level))
        except RunError as error:
            return Outcome(None, ticket.surely_running(), str(error))
        finally:
            if not any(ticket is it for it, _, _ in self._given_up):
                ticket.close()

    def _follow_given_up(self) -> None:
        for entry in list(self._given_up):
            ticket, answer, deadline = entry
            ticket.touch()
            if answer.done() or time.monotonic() > deadline:
                ticket.close()
                self._given_up.remove(entry)

    def _input_sizes(self, config: dict[str, Any]) -> list[int]:
        # Some servers answer nothing while they make a run, so this too waits its turn.
        ticket = Ticket(self._queue, holds_server=False)
        limit = max(self._spec.timeout or np.inf, _DESCRIBE_SECONDS)
        try:
            answer = self._send("InputSizes", config=config)
            while not wait([answer], 0.1).done:
                self._follow_given_up()
                ticket.look()
                if ticket.surely_running() >= limit:
                    raise RunError(f"it gave no answer in {limit:g} seconds")
            return _field("InputSizes", "inputSizes", *answer.result())
        except RunError as error:
            raise CampaignError(
                f"{self._spec.umbridge} did not describe its model: {error}\n"
                "Start the server again if it has stopped, or correct `simulator.model`."
            ) from None

    def _send(self, route: str, **fields: Any) -> Answer:
        post = Post(str(self._spec.umbridge), route, {"name": self._spec.model, **fields})
        answer: Answer = Future()

        def receive() -> None:
            try:
                answer.set_result(post.answer())
            except Exception as error:
                answer.set_exception(error)

        # Not an executor's thread, which would keep the process alive for a server that hangs.
        threading.Thread(target=receive, daemon=True).start()
        return answer


def _field(route: str, key: str, status: int, text: str) -> list[Any]:
    try:
        answer = json.loads(
            _NOT_FINITE.sub(lambda word: "NaN" if word[0] == "nan" else "Infinity", text)
        )
        if "error" in answer:
            raise RunError(f"{answer['error']['type']}: {answer['error']['message']}")
        return list(answer[key])
    except (ValueError, LookupError, TypeError):
        words = " ".join(text.split())[:500]
        raise RunError(f"the server answered /{route} with {status}: {words}") from None


def _vectors(request: Request, sizes: list[int]) -> list[list[float]]:
    """The inputs in the campaign's order, cut into the vectors that the model takes."""
    flat = np.concatenate([np.empty(0), *map(np.ravel, request.arguments.values())])
    if flat.dtype.kind not in "biuf":
        raise CampaignError("A UM-Bridge server takes numbers alone. Give each word a number.")
    if len(flat) != sum(sizes):
        raise CampaignError(
            f"The server's model takes vectors of sizes {sizes}, but the campaign's inputs "
            f"({', '.join(request.arguments)}) are {len(flat)} numbers"
        )
    return [part.tolist() for part in np.split(flat.astype(float), np.cumsum(sizes)[:-1])]
