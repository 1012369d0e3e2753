"""Serves sources/model.py by UM-Bridge on a free port of loopback, from a campaign's folder."""

import contextlib
import functools
import socket
import subprocess
import sys


@contextlib.contextmanager
def serving(folder):
    """Gives the server's address."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        words = [sys.executable, "-B", __file__, str(listener.fileno())]
        process = subprocess.Popen(words, cwd=folder, pass_fds=[listener.fileno()])
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            process.kill()
            process.wait()


def _serve(descriptor):
    import umbridge
    from aiohttp import web

    sys.path.insert(0, "")
    import model

    class Forward(umbridge.Model):
        def get_input_sizes(self, config):
            return [2]

        def get_output_sizes(self, config):
            return [1]

        def supports_evaluate(self):
            return True

        def __call__(self, parameters, config):
            ((y, x),) = parameters
            return [[model.plain(x, y, config["cells"])]]

    # The package would open a port of its own, on every interface.
    run = functools.partial(web.run_app, sock=socket.socket(fileno=descriptor), print=None)
    web.run_app = lambda application, **_: run(application)
    umbridge.serve_models([Forward("forward")])


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
