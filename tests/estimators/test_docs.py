"""The examples of the Python page run, and are right."""

import re
from pathlib import Path

import numpy as np
from scipy import integrate

PAGE = Path(__file__).parents[2] / "docs" / "python.md"


def test_examples(covers):
    names = {}
    for code in re.findall(r"```python\n(.*?)```", PAGE.read_text(), flags=re.DOTALL):
        exec(code, names)
    density = names["inputs"][0].pdf
    mean = integrate.dblquad(lambda u, z: (1 + (z + u) / 64) ** 64 * density(z), -2, 2, 0, 1)[0]
    assert covers(names["result"], mean)
    assert covers(names["posterior"], np.pi / 2 / np.sinh(np.pi / 2))
    assert names["lower"] < 1000 * 8.02 / 3e4 * (1 - 1 / 1024) < names["upper"]
