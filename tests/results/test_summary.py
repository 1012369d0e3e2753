import json

import numpy as np
import pytest
from results.datasets import MEAN, result, runs
from scipy import stats

import mlcf
from mlcf.results.fitting import Record
from mlcf.results.formatting import brief, to_error
from mlcf.results.summary import as_json, as_text

PLAIN = {"estimator": {"method": "mlmc"}}


def test_json_and_text_tell_the_same():
    dataset = result(runs(failed=2), record=Record(stop="budget"), costs=[1, 4, 16], **PLAIN)
    found = json.loads(json.dumps(as_json(dataset), allow_nan=False))
    lower, upper = found["outputs"]["value"]["interval"]
    assert lower < MEAN < upper
    assert (found["runs"], found["failed"], found["cost"]) == ([40, 16, 8], [2, 0, 0], 232)
    text = as_text(dataset)
    _, mean, low, _, high, _ = text.splitlines()[1].split()
    shown = np.array([mean, low, high], dtype=float)
    assert shown == pytest.approx([(lower + upper) / 2, lower, upper], abs=(upper - lower) / 40)
    assert "64 simulator runs, at a cost of 232. Stopped at the budget." in text
    assert "Warning: 2 of 64 runs failed" in text


def test_how_rare_an_event_the_runs_could_have_missed_is_no_warning():
    dataset = result(**PLAIN)
    assert (1 - as_json(dataset)["rarest_seen"]) ** 40 == pytest.approx(0.05)
    # It is printed only where such an event would leave the interval, as a fit's is narrow.
    assert "missed" not in as_text(dataset)
    assert "missed an event that occurs in up to 7.2% of runs." in " ".join(
        as_text(result()).split()
    )
    assert "missed" not in " ".join(as_json(dataset)["warnings"])


def test_a_budget_that_ends_before_the_tolerance_is_confirmed():
    keys = {"inputs": {"x": stats.uniform()}, "costs": [1], "budget": 20, "tolerance": 0.01}
    found = mlcf.run(lambda x: {"square": x**2, "one": 1}, **keys)
    assert "within the tolerance but not yet confirmed" in " ".join(repr(found).split())
    assert found.stop == "budget" and "is not met" not in repr(found)
    assert "No run has changed one," in " ".join(found.warnings)


def test_what_is_unbounded_or_unknown_is_null():
    dataset = result(runs((5, 1)), **PLAIN)
    found = as_json(dataset)
    assert found["outputs"]["value"]["interval"] == [None, None] and found["cost"] is None
    assert "unbounded" in as_text(dataset)


def test_a_name_cannot_command_the_terminal():
    assert "\x1b" not in as_text(result(outputs=["\x1b[2Jflux"], **PLAIN))


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (8523.148, 3.6, "8523.1"),
        (8523.148, 2400, "8500"),
        (-0.0004, 0.12, "0.00"),
        (1.23456e-9, 2e-12, "1.2346e-09"),
        (3.0, 0, "3"),
        (1 / 3, 1e-30, "0.33333333"),
        (1 / 3, np.inf, "0.333333"),
    ],
)
def test_a_value_has_the_digits_that_its_error_earns(value, error, text):
    assert to_error(value, error) == text


def test_brief():
    values = 12345.6, 0.012345, 2e12, np.nan
    assert list(map(brief, values)) == ["12,300", "0.0123", "2e+12", "–"]
