"""The examples of the two task pages run, and print what the pages say."""

import re

import pytest
from examples.manual import DOCS, write_files


def run_last_python(page):
    text, names = (DOCS / page).read_text(), {}
    exec(re.findall(r"(?s)```python\n(.*?)```", text)[-1], names)
    return text, names["result"]


def test_the_bracket(tmp_path, monkeypatch):
    write_files("failure.md", tmp_path)
    monkeypatch.chdir(tmp_path)
    text, result = run_last_python("failure.md")
    # From two million Sobol points of the finest level.
    exact = {"fails": (0.000742, 0.1), "worst": (0.032685, 0.01), "spread": (0.0036314, 0.01)}
    for name, (value, share) in exact.items():
        shown = float(re.search(rf"(?m)^{name}: .*?  +(\S+)", text)[1])
        assert [shown, result.statistics[name].value] == pytest.approx([value] * 2, rel=share)
    assert result.stop == "tolerance" and sum(result.runs) < 150


def test_the_wall():
    text, result = run_last_python("sensitivity.md")
    found = result.sensitivity()
    for name, total in zip(found.inputs, found.total.value, strict=True):
        shown = re.search(rf"(?m)^{name} .*", text)[0].split()[5]
        assert total == pytest.approx(float(shown), abs=0.01)
