"""Starts umbridge_server.py."""

import contextlib
import socket
import subprocess
import sys
from pathlib import Path


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextlib.contextmanager
def serving():
    port = free_port()
    script = Path(__file__).with_name("umbridge_server.py")
    server = subprocess.Popen([sys.executable, "-u", script, str(port)], stdout=subprocess.PIPE)
    try:
        assert b"Running on" in server.stdout.readline()
        yield f"http://127.0.0.1:{port}"
    finally:
        server.kill()
        server.communicate()
