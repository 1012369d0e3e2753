"""Functions in memory. Their code is in their runs' keys, so it must not be edited."""

import functools
import math
from pathlib import Path

import numpy as np
from scipy import stats

import mlcf

TABLE = np.array([1.0, 2.0])


def reads(x, cells):
    return float(Path("scale.txt").read_text()) * math.exp(x / 2) * (1 + 1 / cells**2)


def reads_and_logs(x, cells):
    with Path("calls").open("a") as calls:
        print("logs", cells, x, file=calls)
    return reads(x, cells)


class Beam:
    def __init__(self, stiffness):
        self.stiffness = stiffness

    def bend(self, x, cells, power):
        return {"tip": TABLE[1] * x**power / self.stiffness + 1 / cells}


def by_keywords(**given):
    return given["x"] + given["y"] ** 2 / given["cells"]


FUNCTIONS = {
    "reads": reads,
    "reads_and_logs": reads_and_logs,
    "bend": functools.partial(Beam(2.0).bend, power=2),
    "by_keywords": by_keywords,
}


def run(name, budget=40):
    inputs = {"y": stats.uniform()} if name == "by_keywords" else {}
    return mlcf.run(
        FUNCTIONS[name],
        inputs=inputs | {"x": stats.norm()},
        levels=[{"cells": 4}, {"cells": 16}],
        costs=[1, 4],
        budget=budget,
        store="store",
    )
