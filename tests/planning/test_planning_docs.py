import re
from pathlib import Path

import pytest
from scipy import stats

PAGE = Path(__file__).parents[2] / "docs" / "planning.md"


def test_the_example_meets_its_tolerance():
    (example,) = re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    names = {}
    exec(example, names)
    exact = stats.norm(0, 0.5).expect(lambda x: (1 + x / 64) ** 64, lb=-6, ub=6)
    assert names["rounds"][-1].stop == "tolerance"
    assert names["result"].mean[0] == pytest.approx(exact, abs=1e-4)
