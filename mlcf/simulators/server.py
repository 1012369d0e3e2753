"""A UM-Bridge server as a simulator. A level's settings, and the seed, are its `config`."""

from __future__ import annotations

import base64
import contextlib
import hashlib
import http.client
import ipaddress
import json
import os
import re
import threading
import time
import urllib.request
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, wait
from pathlib import Path
from typing import Any
from urllib.parse import SplitResult, unquote, urlsplit

import numpy as np

from mlcf.core.errors import CampaignError
from mlcf.simulators.outputs import named_outputs
from mlcf.simulators.protocol import Outcome, Request, RunError, Simulator, Spec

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
            if not any(ticket is given_up for given_up, _, _ in self._given_up):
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
    """Cut the inputs, in the campaign's order, into the vectors that the model takes."""
    flat = np.concatenate([np.empty(0), *map(np.ravel, request.arguments.values())])
    if flat.dtype.kind not in "biuf":
        raise CampaignError("A UM-Bridge server takes numbers alone. Give each word a number.")
    if len(flat) != sum(sizes):
        raise CampaignError(
            f"The server's model takes vectors of sizes {sizes}, but the campaign's inputs "
            f"({', '.join(request.arguments)}) are {len(flat)} numbers"
        )
    return [part.tolist() for part in np.split(flat.astype(float), np.cumsum(sizes)[:-1])]


_CONNECT_SECONDS = 30
# What a proxy answers when it wants a password, or cannot reach the server.
_PROXY_FAULTS = (407, 502, 503)
_PROXY_FIX = "To go there directly, add the server's host to the variable no_proxy."


class Post:
    """A post is one request, sent at once, directly or through the environment's proxy.

    A server that cannot be reached has not failed a run.
    """

    def __init__(self, address: str, route: str, body: dict[str, Any]) -> None:
        url = urlsplit(address)
        self._proxy = proxy = _proxy_for(url)
        self._where = address + (f" through the proxy {proxy.hostname}" if proxy else "")
        secure = url.scheme == "https" or (proxy is not None and proxy.scheme == "https")
        kind = http.client.HTTPSConnection if secure else http.client.HTTPConnection
        target, headers = f"{url.path.rstrip('/')}/{route}", {"Content-Type": "application/json"}
        try:
            first = (proxy or url).netloc.rpartition("@")[2]
            self._connection = kind(first, timeout=_CONNECT_SECONDS)
            if proxy and url.scheme == "https":
                self._connection.set_tunnel(url.netloc, headers=_credentials(proxy))
            elif proxy:
                target, headers = f"http://{url.netloc}{target}", headers | _credentials(proxy)
            self._connection.connect()
            self._connection.sock.settimeout(None)
            self._connection.request("POST", target, json.dumps(body, default=str), headers)
        except (OSError, http.client.HTTPException) as error:
            raise self._unreachable(error) from None

    def answer(self) -> tuple[int, str]:
        """Wait for the answer, and return its status and its text."""
        try:
            with contextlib.closing(self._connection):
                response = self._connection.getresponse()
                status, text = response.status, response.read().decode(errors="replace")
        except (OSError, http.client.HTTPException) as error:
            raise RunError(f"lost the connection to {self._where}: {error}") from None
        if self._proxy and status in _PROXY_FAULTS:
            raise self._unreachable(f"{status} {response.reason}")
        return status, text

    def _unreachable(self, cause: object) -> CampaignError:
        return CampaignError(
            f"Could not reach {self._where}: {cause}. Start the server, and run the same command"
            f" to go on. {_PROXY_FIX if self._proxy else ''}".strip()
        )


def _proxy_for(url: SplitResult) -> SplitResult | None:
    proxies = urllib.request.getproxies()
    address = proxies.get(url.scheme) or proxies.get("all")
    if not address or urllib.request.proxy_bypass(url.netloc):
        return None
    # The standard library reads names in no_proxy, but no ranges such as 10.0.0.0/8.
    for entry in proxies.get("no", "").split(","):
        with contextlib.suppress(ValueError):
            network = ipaddress.ip_network(entry.strip(), strict=False)
            if ipaddress.ip_address(url.hostname or "") in network:
                return None
    proxy = urlsplit(address if "://" in address else f"http://{address}")
    if proxy.scheme not in ("http", "https"):
        raise CampaignError(f"The proxy is of the kind {proxy.scheme}, not http. {_PROXY_FIX}")
    return proxy


def _credentials(proxy: SplitResult) -> dict[str, str]:
    if proxy.username is None:
        return {}
    pair = f"{unquote(proxy.username)}:{unquote(proxy.password or '')}"
    return {"Proxy-Authorization": f"Basic {base64.b64encode(pair.encode()).decode()}"}


# Requests that are sent within this time of each other may arrive in either order.
_RACE_SECONDS = 0.25
# A file that is not touched for this long belongs to a job that was killed.
_STALE_SECONDS = 30.0
# A time this much shorter than a lone run's suggests that the server started on the run earlier.
_TOO_SHORT = 0.75


class Ticket:
    """A ticket times one request, without the time that it waits behind our others.

    A UM-Bridge server says neither how many runs it makes at once, nor when it starts one. So each
    request keeps a file in a folder that all of a campaign's jobs share, and notes when the files
    of the others go: those are the moments at which a full server can have turned to it. Make the
    ticket just before the request is sent, and call `look` often until it is answered.
    """

    def __init__(self, folder: Path, *, holds_server: bool = True) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._path = folder / f"{time.time_ns():020d}-{uuid.uuid4().hex[:8]}.request"
        if holds_server:
            self._path.touch()
        self._others: set[Path] = set()
        self._starts = [time.perf_counter()]
        self.look()

    @property
    def age(self) -> float:
        return time.perf_counter() - self._starts[0]

    def look(self) -> None:
        self.touch()
        if self.age < _RACE_SECONDS:
            self._others |= set(filter(_is_alive, self._path.parent.glob("*.request")))
            self._others.discard(self._path)
        if gone := {path for path in self._others if not _is_alive(path)}:
            self._others -= gone
            self._starts.append(time.perf_counter())

    def touch(self) -> None:
        with contextlib.suppress(FileNotFoundError):
            os.utime(self._path)

    def surely_running(self) -> float:
        """Return the seconds for which nothing of ours has been ahead of this request."""
        behind = any(path < self._path for path in self._others)
        return 0.0 if behind else time.perf_counter() - self._starts[-1]

    def seconds(self, level: str) -> float:
        """Return the run's own time, once it is answered. `level` names the runs that cost alike.

        It counts from the last start that was possible, which is exact for a server that makes
        one run at a time. Where that is too short for the level, it counts from the start that
        best agrees with the runs that had the server to themselves.
        """
        spans = [time.perf_counter() - start for start in self._starts]
        record = self._path.with_name(f"{level}.seconds")
        alone = None
        with contextlib.suppress(OSError, ValueError):
            alone = float(record.read_text())
        if spans[-1] > _TOO_SHORT * spans[0]:
            if alone is None or spans[0] < alone:
                record.write_text(repr(spans[0]))
        elif alone is None:
            overtook = any(path < self._path for path in self._others)
            return spans[0] if overtook else spans[-1]
        elif spans[-1] < _TOO_SHORT * alone:
            return min(spans, key=lambda span: abs(span - alone))
        return spans[-1]

    def close(self) -> None:
        self._path.unlink(missing_ok=True)


def _is_alive(path: Path) -> bool:
    try:
        return time.time() - path.stat().st_mtime < _STALE_SECONDS
    except OSError:
        return False
