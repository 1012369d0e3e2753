import collections
import json
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mlcf.simulators.outputs import named_outputs, select_outputs
from mlcf.simulators.program.numbers import parse_ending
from mlcf.simulators.protocol import RunError


def read(text, names=None):
    return named_outputs(parse_ending(text), names)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("step 1\nstep 2\n  -1.5e3  \n\n", {"value": -1500}),
        ("\ufeff2\r\n", {"value": 2}),
        (" 50%\r100%\r.5", {"value": 0.5}),
        ("1.0D-3", {"value": 1e-3}),
        ("0.25-100", {"value": 0.25e-100}),
        ("1.5, 2.5", {"value[1]": 1.5, "value[2]": 2.5}),
        ("1.5,2.5", {"value[1]": 1.5, "value[2]": 2.5}),
        ("[1, 2]", {"value[1]": 1, "value[2]": 2}),
        ('{"old": 0}\n{"a": 1, "b": [2, 3]}', {"a": 1, "b[1]": 2, "b[2]": 3}),
        ('log {\n{\n  "a": 1\n}\n', {"a": 1}),
    ],
)
def test_what_programs_print(text, expected):
    assert read(text) == expected


@pytest.mark.parametrize(
    "text",
    [
        *("", "1,5", "1_000", "result: 3", "-nan", "1e999", "*****", "{}", "[]", '{"a": 1'),
        *('{"a": null}', '{"a": "1"}', '{"a": NaN}', '{"a": 1}\nerror [3]', "[" * 10**5 + "]"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_not_a_result(text):
    with pytest.raises(RunError):
        read(text)


@settings(derandomize=True, deadline=None, database=None)
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_number_is_read_exactly(x):
    for text in (repr(x), f"{x:.16E}".replace("E", "D"), json.dumps({"value": x})):
        assert read(text) == {"value": x}


@pytest.mark.parametrize(
    "result", [np.float32(1), np.array(1.0), np.ones((1, 1)), True, Decimal(1)]
)
def test_what_functions_return(result):
    assert named_outputs(result, None) == {"value": 1}


def test_records_name_their_outputs():
    pair = collections.namedtuple("Pair", "lift drag")(1, 2)
    assert named_outputs(pair, None) == {"lift": 1, "drag": 2}


def test_outputs_are_chosen_or_named():
    result = {"status": "ok", "u": [1, 2], "p": 3}
    kept = named_outputs(result, ["p"])
    assert list(select_outputs(kept, ["p", "u"]).items()) == [("p", 3), ("u[1]", 1), ("u[2]", 2)]
    assert select_outputs(named_outputs((1, 2), None), ["a", "b"]) == {"a": 1, "b": 2}
    assert named_outputs({"a": 1, "b": np.nan}, ["a"]) == {"a": 1}
    with pytest.raises(RunError, match="nan for b"):
        named_outputs((1, np.nan), ["a", "b"])
    with pytest.raises(RunError, match="no output 'q'"):
        named_outputs(result, ["q"])
    with pytest.raises(RunError, match="names 1"):
        named_outputs((1, 2), ["a"])
    with pytest.raises(RunError, match=r"simulator\.outputs"):
        named_outputs(result, None)
