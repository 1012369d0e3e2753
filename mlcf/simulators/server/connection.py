"""One request to a server, directly or through the proxy that the environment names."""

from __future__ import annotations

import base64
import contextlib
import http.client
import ipaddress
import json
import urllib.request
from typing import Any
from urllib.parse import SplitResult, unquote, urlsplit

from mlcf.core.errors import CampaignError
from mlcf.simulators.protocol import RunError

_CONNECT_SECONDS = 30
# What a proxy answers when it wants a password, or cannot reach the server.
_PROXY_FAULTS = (407, 502, 503)
_PROXY_FIX = "To go there directly, add the server's host to the variable no_proxy."


class Post:
    """Connects and sends at once. A server that cannot be reached has not failed a run."""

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
        """The status and the text. It waits until they come."""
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
