"""Events are read as Python would read them, and nothing else is."""

import numpy as np
import pytest

from mlcf import InputError
from mlcf.statistics.events import parse_event

NAMES = ["a", "b", "u[2]", "max stress", "floor", "T (K)"]
VALUES = np.random.default_rng(0).integers(-2, 3, size=(200, len(NAMES))).astype(float)
A, B, U, STRESS, FLOOR, T = VALUES.T


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a>1", A > 1),
        ("a >= 1e0", A >= 1),
        ("-1 ≤ a < +2", (A >= -1) & (A < 2)),
        ("a > b", A > B),
        ("a > 0 or b > 0 and u[2] < 0", (A > 0) | ((B > 0) & (U < 0))),
        ("(a > 0 OR b > 0)and(u[2] < 0)", ((A > 0) | (B > 0)) & (U < 0)),
        ("max stress > 1 or floor <= -1", (STRESS > 1) | (FLOOR <= -1)),
        ("'T (K)' < 0", T < 0),
    ],
)
def test_an_event_happens_where_its_margin_is_positive(text, expected):
    margins = parse_event(text).margin(VALUES, NAMES, np.arange(1.0, 7))
    assert np.array_equal(margins > 0, expected)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "a",
        "a >",
        "a == 1",
        "1 > 0",
        "a > nan",
        "a > 1,5",
        "a > 5 mm",
        "a + b > 1",
        "a > 1 and",
        "a > 1 && b > 1",
        "not a > 1",
        "(a > 1",
        "a > 1)",
        "abs(a) > 1",
        "(" * 5000 + "a > 1",
    ],
    ids=lambda text: text[:20],
)
def test_anything_else_is_refused(text):
    with pytest.raises(InputError, match="Compare outputs with numbers"):
        parse_event(text)
