"""Its text is in the runs' keys, so it must not be edited."""

from pathlib import Path


def total(a, b, c, d, e, mode, exact, step):
    with Path(__file__).with_name("calls").open("a") as calls:
        print("kinds", mode, exact, step, a, b, c, *d, *e, file=calls)
    return a + b + c + sum(d) + sum(e) + (0.1 * d[0] if mode == "coarse" else 0)
