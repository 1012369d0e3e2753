"""A real UM-Bridge server, on loopback. Takes its port and its workers as arguments."""

import functools
import math
import os
import sys
import time

import umbridge
from aiohttp import web


class Forward(umbridge.Model):
    def get_input_sizes(self, config):
        return [1, 2]

    def get_output_sizes(self, config):
        return [2, 1]

    def supports_evaluate(self):
        return True

    def __call__(self, parameters, config):
        (a,), (b, c) = parameters
        time.sleep(config.get("seconds", 0))
        match config.get("fault") if a == 2 else None:
            case "raise":
                raise ValueError("mesh is tangled")
            case "nan" | "-inf" as word:
                a = float(word)
            case "hang":
                time.sleep(100)
            case float(seconds):
                time.sleep(seconds)
            case "exit":
                os._exit(1)
        return [[a, (b - c) * config.get("cells", 1)], [config.get("seed", 0)]]


class Decay(umbridge.Model):
    """The model of docs/simulators.md."""

    def get_input_sizes(self, config):
        return [2]

    def get_output_sizes(self, config):
        return [2]

    def supports_evaluate(self):
        return True

    def __call__(self, parameters, config):
        ((rate, start),) = parameters
        remaining = start * (1 - rate / config["steps"]) ** config["steps"]
        return [[remaining, start - remaining]]


class History(Decay):
    """A curve and its grid."""

    def get_input_sizes(self, config):
        return [1]

    def get_output_sizes(self, config):
        return [41, 41]

    def __call__(self, parameters, config):
        times = [step / 20 for step in range(41)]
        return [times, [math.exp(-parameters[0][0] * it) for it in times]]


# The package would listen on every interface.
web.run_app = functools.partial(web.run_app, host="127.0.0.1")
umbridge.serve_models(
    [Forward("forward"), Decay("decay"), History("history")],
    int(sys.argv[1]),
    max_workers=int(sys.argv[2]),
)
