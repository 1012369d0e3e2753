"""A UM-Bridge server as a simulator. A level's settings, and the seed, are its `config`."""

from __future__ import annotations

import http.client
import json
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from mlcf.core.errors import CampaignError
from mlcf.simulators.outputs import named_outputs
from mlcf.simulators.protocol import Outcome, Request, RunError, Simulator, Spec

_CONNECT_SECONDS = 30
# The Python server writes `nan` and `inf`, which no JSON reader takes.
_NOT_FINITE = re.compile(r"(?<=[\[ ,-])(nan|inf)(?=[,\]])")


class Server(Simulator):
    def __init__(self, spec: Spec) -> None:
        self._spec = spec

    def run(self, settings: dict[str, Any], requests: Sequence[Request]) -> Iterator[Outcome]:
        sizes: list[int] = []
        for request in requests:
            config = Request({}, request.seed).keywords(settings)
            sizes = sizes or self._input_sizes(config)
            vectors = _vectors(request, sizes)
            began = time.perf_counter()
            try:
                output = self._ask("Evaluate", "output", input=vectors, config=config)
                numbers = [x for vector in output for x in np.ravel(vector).tolist()]
                outputs, message = named_outputs(numbers, self._spec.outputs), ""
            except RunError as error:
                # A dying server still accepts a connection. Ask again, so that no run goes to it.
                outputs, message, sizes = None, str(error), []
            yield Outcome(outputs, time.perf_counter() - began, message)

    def close(self) -> None:
        """The server is the user's to stop."""

    def _input_sizes(self, config: dict[str, Any]) -> list[int]:
        try:
            return self._ask("InputSizes", "inputSizes", config=config)
        except RunError as error:
            raise CampaignError(
                f"{self._spec.umbridge} did not describe its model: {error}\n"
                "Start the server again if it has stopped, or correct `simulator.model`."
            ) from None

    def _ask(self, route: str, key: str, **fields: Any) -> list[Any]:
        status, text = self._post(route, {"name": self._spec.model, **fields})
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

    def _post(self, route: str, body: dict[str, Any]) -> tuple[int, str]:
        url, limit = urlsplit(str(self._spec.umbridge)), self._spec.timeout
        kind = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
        with closing(kind(url.netloc, timeout=_CONNECT_SECONDS)) as connection:
            try:
                connection.connect()
            except OSError as error:
                raise CampaignError(
                    f"Could not reach {url.geturl()}: {error}. Start the server, and run the same "
                    "command to go on."
                ) from None
            connection.sock.settimeout(limit)
            try:
                connection.request(
                    "POST",
                    f"{url.path.rstrip('/')}/{route}",
                    json.dumps(body, default=str),
                    {"Content-Type": "application/json"},
                )
                response = connection.getresponse()
                return response.status, response.read().decode(errors="replace")
            except (OSError, http.client.HTTPException) as error:
                if limit and isinstance(error, TimeoutError):
                    raise RunError(
                        f"gave no answer in its time limit of {limit:g} seconds"
                    ) from None
                raise RunError(f"lost the connection to {url.geturl()}: {error}") from None


def _vectors(request: Request, sizes: list[int]) -> list[list[float]]:
    """The inputs in the campaign's order, cut into the vectors that the model takes."""
    flat = np.concatenate([np.ravel(value) for value in request.arguments.values()])
    if len(flat) != sum(sizes):
        raise CampaignError(
            f"The server's model takes vectors of sizes {sizes}, but the campaign's inputs "
            f"({', '.join(request.arguments)}) are {len(flat)} numbers"
        )
    return [part.tolist() for part in np.split(flat, np.cumsum(sizes)[:-1])]
