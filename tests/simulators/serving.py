"""Starts umbridge_server.py, and a proxy, on loopback."""

import contextlib
import http.client
import http.server
import socket
import subprocess
import sys
import threading
from pathlib import Path
from urllib.parse import urlsplit


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextlib.contextmanager
def serving(workers=2):
    port = free_port()
    script = Path(__file__).with_name("umbridge_server.py")
    words = [sys.executable, "-u", script, str(port), str(workers)]
    server = subprocess.Popen(words, stdout=subprocess.PIPE)
    try:
        assert b"Running on" in server.stdout.readline()
        yield f"http://127.0.0.1:{port}"
    finally:
        server.kill()
        server.communicate()


@contextlib.contextmanager
def proxying(url):
    """A proxy that sends every request to this server. Gives its address and what it was asked."""
    asked = []

    class Forward(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            asked.append((self.path, self.headers["Proxy-Authorization"]))
            body = self.rfile.read(int(self.headers["Content-Length"]))
            with contextlib.closing(http.client.HTTPConnection(urlsplit(url).netloc)) as server:
                server.request("POST", urlsplit(self.path).path, body)
                answer = server.getresponse()
                self.send_response(answer.status)
                self.end_headers()
                self.wfile.write(answer.read())

        def log_message(self, *words):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Forward) as proxy:
        threading.Thread(target=proxy.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"127.0.0.1:{proxy.server_port}", asked
        finally:
            proxy.shutdown()
