import collections
import json
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import PchipInterpolator

from mlcf.simulators.outputs import named_outputs, select_outputs, split_events
from mlcf.simulators.program.results import read_outputs
from mlcf.simulators.program.streams import Stream
from mlcf.simulators.protocol import RunError, Spec
from mlcf.simulators.symptoms import Printout
from mlcf.simulators.worker import rows_of


def read(text):
    spec = Spec(Path())
    stream = Stream("Its output", spec, Printout(()), keep=True)
    stream.add(text.encode())
    stream.finish()
    return read_outputs(spec, [stream], {})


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


def test_a_series_goes_by_its_labels_or_else_by_position():
    series = pd.Series({"Drag": 2.0, "lift": 1.0})
    assert named_outputs(series, None) == {"Drag": 2, "lift": 1}
    for names, numbers in [(["lift", "drag"], [1, 2]), (["a", "b"], [2, 1]), (["value"], [2, 1])]:
        assert list(select_outputs(named_outputs(series, names), names).values()) == numbers
    assert named_outputs(pd.Series([3, 4], [0.0, 0.5]), None) == {"value[1]": 3, "value[2]": 4}
    with pytest.raises(RunError, match="label twice"):
        named_outputs(pd.Series([1, 2], ["a", "a"]), None)


def test_a_frame_and_a_numpy_record_go_by_their_labels():
    frame = pd.DataFrame({"t": [0.0, 1.0], "y": [2.0, 3.0]})
    assert named_outputs(frame, None) == {"t[1]": 0, "t[2]": 1, "y[1]": 2, "y[2]": 3}
    assert named_outputs(frame.to_records(index=False)[1], ["y", "t"]) == {"t": 1, "y": 3}


FORCES = pd.DataFrame({"drag": [3.0, 4.0], "lift": [1.0, 2.0]})


@pytest.mark.parametrize(
    "result",
    [
        FORCES,
        FORCES.rename(columns=str.title),
        FORCES.to_records(index=False),
        list(FORCES.itertuples(index=False)),
        [row for _, row in FORCES.iterrows()],
        pd.Series({name: column.to_numpy() for name, column in FORCES.items()}),
        pd.DataFrame([[1.0, 3.0], [2.0, 4.0]]),
    ],
)
def test_a_vectorised_result_goes_by_its_labels_or_else_by_position(result):
    names = ["lift", "drag"]
    rows = rows_of(result, 2, Spec(Path(), outputs=names))
    chosen = [select_outputs(row, names) for row in rows]
    assert chosen == [{"lift": 1, "drag": 3}, {"lift": 2, "drag": 4}]


def test_a_vectorised_series_of_numbers_has_one_for_each_run():
    rows = rows_of(pd.Series({"first": 1.0, "second": 2.0}), 2, Spec(Path()))
    assert rows == [{"value": 1}, {"value": 2}]


def test_too_many_outputs_are_refused_without_being_listed():
    huge = np.broadcast_to(0.0, (30_000, 1_000_000))
    with pytest.raises(RunError, match="30,000,000,001 numbers, and the limit"):
        named_outputs({"field": huge, "peak": 1.0}, None)
    assert named_outputs({"field": huge, "peak": 1.0}, ["peak"]) == {"peak": 1}


def test_a_mesh_with_several_fields_is_within_the_limit():
    mesh = {"nodes": np.zeros((100_000, 3))} | {name: np.ones(100_000) for name in "abcde"}
    assert sum(array.size for array in named_outputs(mesh, None).values()) == 800_000


def test_an_event_leaves_each_side_of_a_curve_as_it_was():
    time = np.array([0, 0, 1, 2, 2, 2, 3, 4, 4.0])
    axis, values = split_events(time, np.array([0, 0, 1, 2, 9, 0, 1, 2, 2.0]))
    at = [0, 0.3, 1.7, 1.999, 2, 2.3, 3.7, 4]
    assert PchipInterpolator(axis, values)(at) == pytest.approx(
        [0, 0.3, 1.7, 1.999, 0, 0.3, 1.7, 2]
    )
