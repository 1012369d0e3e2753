"""The simulator of these campaigns. Its text is in their runs' keys, so it must not be edited."""

import math
import random
import time
from pathlib import Path

CALLS = Path("calls")


def value(x, y, cells):
    return math.exp(x / 2) * (1 + y) * (1 + (1 + x * y) / cells**2)


def note(*call):
    with (Path(__file__).parent / CALLS).open("a") as calls:
        print(*call, file=calls)


def plain(x, y, cells):
    note("plain", cells, x, y)
    return value(x, y, cells)


def failing(x, y, cells, seed):
    note("failing", cells, x, y, seed)
    noise = random.Random(seed).gauss(0, 0.01)
    return {"heat": math.nan if seed % 16 == 0 else value(x, y, cells) + noise, "tip": x + y}


def vectorized(x, y, cells):
    return [plain(a, b, cells) for a, b in zip(x.tolist(), y.tolist(), strict=True)]


def hanging(x, y, cells):
    """Hangs at its thirtieth call, while there is a file `hang`."""
    here = Path(__file__).parent
    if (here / "hang").exists() and (here / CALLS).read_text().count("hanging") == 30:
        time.sleep(600)
    note("hanging", cells, x, y)
    return value(x, y, cells)
