import subprocess
import sys

import pytest

from mlcf.core.errors import InputError
from mlcf.simulators.factory import check
from mlcf.simulators.protocol import Spec

LEVELS = [{"cells": 4}, {"cells": 8}]


@pytest.fixture(autouse=True)
def files(write):
    write(
        "model.py",
        """
        raise SystemExit('checking must not run this')
        from elsewhere import imported
        def deflection(load, cells, order=2): ...
        def seeded(load, cells, seed): ...
        def mistyped(laod, cells): ...
        def open_ended(**keywords): ...
        @decorator
        def wrapped(other): ...
        """,
    )
    write("broken.py", "def f(:")
    write("solver", "#!/bin/sh")
    write("plain.sh")
    write("deck.in", "{lod}")


@pytest.mark.parametrize(
    "keys",
    [
        *({"python": f"model.py:{name}"} for name in ("deflection", "open_ended", "wrapped")),
        {"python": "model:imported"},
        {"python": "model.py:seeded", "seed": True},
        {"command": "./solver {load} --json '{\"a\": 1}' ${HOME}"},
        {"command": ["sh", "plain.sh", ">", "{cells}"]},
        {"umbridge": "http://localhost:4242"},
    ],
)
def test_what_could_run_is_accepted(folder, keys):
    assert check(Spec(folder, **keys), ["load"], LEVELS) is None


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "exactly one"),
        ({"python": "model.py:deflection", "command": "true"}, "exactly one"),
        ({"python": "model.py"}, "file.py:function"),
        ({"python": "absent.py:f"}, "found no absent.py"),
        ({"python": "broken.py:f"}, "not valid Python.*line 1"),
        ({"python": "model.py:deflecton"}, "Did you mean 'deflection'"),
        ({"python": "model.py:mistyped"}, "no argument 'load'.*'laod'"),
        ({"python": "model.py:seeded"}, "simulator.seed: true"),
        ({"python": "model.py:deflection", "result_file": "out"}, "`command` only"),
        ({"python": "model.py:deflection", "outputs": ["a", "a"]}, "each once"),
        ({"command": ""}, "empty"),
        ({"command": "./solver 'open"}, "quotation"),
        ({"command": "./solver | tail -1"}, "no shell"),
        ({"command": "./absent"}, "found no program"),
        ({"command": "./plain.sh"}, "chmod"),
        ({"command": "./solver {cell}"}, "Did you mean 'cells'"),
        ({"command": "./solver {load}", "seed": True}, "no command or template has {seed}"),
        ({"command": "./solver", "templates": {"deck": "deck.in"}}, "deck: {lod}.*'load'"),
        ({"command": "./solver", "templates": {"deck": "absent"}}, "no template"),
        ({"command": "./solver", "templates": {"../deck": "deck.in"}}, "inside the run's"),
        ({"umbridge": "localhost:4242"}, "http://"),
    ],
)
def test_what_could_not_run_is_refused_with_the_fix(folder, keys, words):
    with pytest.raises(InputError, match=words):
        check(Spec(folder, **keys), ["load"], LEVELS)


def test_an_input_and_a_setting_cannot_share_a_name(folder):
    with pytest.raises(InputError, match="'cells' would reach the simulator twice"):
        check(Spec(folder, python="model.py:open_ended"), ["cells"], LEVELS)


def test_a_simulate_job_does_not_wait_for_scipy():
    code = (
        "import sys, mlcf.simulators.factory, mlcf.inputs.layout; sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
