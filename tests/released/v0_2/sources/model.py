"""The simulators of these campaigns. This text is in their runs' keys, so it must not be edited."""

import math
import sys
from pathlib import Path

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE / "library"))


def note(*call):
    with (HERE / "calls").open("a") as calls:
        print(*call, file=calls)


def heat(x, y, cells):
    from conduction import value

    note("heat", cells, x, y)
    return {"heat": float((HERE / "scale.txt").read_text()) * value(x, y, cells), "tip": x + y}


def drain(rate, steps):
    note("drain", steps, rate)
    time = [2 * step / int(steps * rate) for step in range(int(steps * rate) + 1)]
    height = [(1 - rate * time[1]) ** step for step in range(len(time))]
    return {"time": time, "height": height, "last": height[-1]}


def growth(rate, steps):
    note("growth", steps, rate)
    return (1 + rate / steps) ** steps


def footing(load, depth, soil, layers, g):
    note("footing", load, depth, soil, layers)
    return g * load * depth + layers + {"clay": 1, "sand": 0}[soil]


def weather(**row):
    note("weather", *row.values())
    return row["wind"] ** 2 + math.sin(row["rain"])
