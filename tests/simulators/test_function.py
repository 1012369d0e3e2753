import errno

import numpy as np
import pytest

from mlcf.core.errors import CampaignError
from mlcf.simulators.factory import open_simulator
from mlcf.simulators.protocol import Request, Spec

F = "model.py:f"


def values(outcomes):
    return [outcome.outputs and outcome.outputs["value"] for outcome in outcomes]


def test_inputs_settings_and_seed_arrive_by_name(write, simulate):
    write("model.py", "def f(seed, cells, x): return {'x': x, 'cells': cells, 'seed': seed}")
    (outcome,) = simulate([0.1 + 0.2], {"cells": 4}, [2**31 - 1], python=F, seed=True)
    assert outcome.outputs == {"x": 0.1 + 0.2, "cells": 4, "seed": 2**31 - 1}


def test_one_worker_serves_every_run_in_the_campaigns_folder(write, simulate):
    write("data.txt", "7")
    write("helper.py", "def read(): return float(open('data.txt').read())")
    write(
        "code/model.py",
        """
        import os, helper
        def f(x):
            data = helper.read()
            os.chdir('/')
            return {'pid': os.getpid(), 'data': data}
        """,
    )
    first, second = simulate([1.0, 2.0], python="code/model.py:f")
    assert first.outputs == second.outputs
    assert first.outputs["data"] == 7


def test_a_package_beside_the_campaign_and_a_file_named_like_a_module(write, simulate):
    write("solver/__init__.py")
    write("solver/grid.py", "SIZE = 3")
    write("solver/core.py", "from .grid import SIZE\ndef f(x): return SIZE * x")
    write("signal.py", "def f(x): return -x")
    assert values(simulate([2.0], python="solver.core:f")) == [6]
    assert values(simulate([2.0], python="signal.py:f")) == [-2]


def test_a_file_inside_a_package_may_import_relatively(write, simulate):
    write("solver/__init__.py")
    write("solver/grid.py", "SIZE = 3")
    write("solver/core.py", "from .grid import SIZE\ndef f(x): return SIZE * x")
    assert values(simulate([2.0], python="solver/core.py:f")) == [6]


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_the_function_may_use_a_process_pool(write, simulate, method):
    write(
        "model.py",
        f"""
        import multiprocessing
        def square(x): return x * x
        def f(x):
            with multiprocessing.get_context({method!r}).Pool(1) as pool:
                return sum(pool.map(square, [x, 2 * x]))
        """,
    )
    assert values(simulate([1.0], python=F, timeout=120)) == [5]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("raise ValueError('mesh is tangled')", "ValueError: mesh is tangled (model.py, line 3)"),
        ("sys.exit(3)", "SystemExit: 3"),
        ("os._exit(4)", "exited with status 4"),
        ("ctypes.string_at(0)", "Segmentation fault"),
        ("return float('nan')", "nan"),
        ("return 'converged'", "'converged'"),
        ("return None", "None"),
        ("return 1j", "1j"),
        ("input()", "EOFError"),
    ],
)
def test_a_fault_fails_its_own_run_alone(write, simulate, fault, words):
    write("model.py", f"import ctypes, os, sys\ndef f(x):\n    if x == 2: {fault}\n    return x")
    outcomes = simulate([1.0, 2.0, 3.0], python=F)
    assert values(outcomes) == [1, None, 3]
    assert words in outcomes[1].message


def test_each_run_has_its_own_log_and_nothing_reaches_our_streams(write, simulate, capfd):
    write(
        "model.py",
        """
        import ctypes
        print('importing')
        def f(x):
            print('noise' * 100_000)
            ctypes.CDLL(None).puts(b'from C %d' % x)
            return 1 / (x - 2)
        """,
    )
    first, second = simulate([1.0, 2.0], python=F)
    assert first.log.endswith("from C 1\n")
    assert "from C 1" not in second.log
    assert "line 7, in f" in second.log
    assert len(second.log) < 10_000
    assert capfd.readouterr() == ("", "")


def test_a_hang_ends_at_the_time_limit_with_its_children(write, simulate, folder, ended):
    write(
        "model.py",
        """
        import os, signal, subprocess, time
        def f(x):
            if x == 1:
                signal.signal(signal.SIGTERM, signal.SIG_IGN)
                child = subprocess.Popen(['sleep', '100'], start_new_session=True)
                open('pids', 'w').write(f'{os.getpid()} {child.pid}')
                time.sleep(100)
            return x
        """,
    )
    outcomes = simulate([1.0, 2.0], python=F, timeout=2)
    assert values(outcomes) == [None, 2]
    assert "time limit of 2 seconds" in outcomes[0].message
    assert ended(folder / "pids")


def test_a_slow_import_is_neither_a_timeout_nor_a_runs_cost(write, simulate):
    write("model.py", "import time\ntime.sleep(1.5)\ndef f(x): return x")
    (outcome,) = simulate([1.0], python=F, timeout=1)
    assert outcome.outputs == {"value": 1}
    assert outcome.seconds < 1


def test_a_failed_import_is_not_a_failed_run(write, simulate):
    write("model.py", "import absent_solver\ndef f(x): return x")
    with pytest.raises(CampaignError, match="No module named 'absent_solver'"):
        simulate([1.0], python=F)


def test_an_outcome_comes_before_the_next_run_starts(write, folder, tmp_path):
    write("model.py", "def f(x):\n    open(f'ran{x}', 'w').close()\n    return x")
    with open_simulator(Spec(folder, python=F), tmp_path) as simulator:
        next(simulator.run({}, [Request({"x": 1}), Request({"x": 2})]))
    assert [path.name for path in folder.glob("ran*")] == ["ran1"]


def test_a_full_disk_is_not_a_failed_run(write, simulate):
    write("model.py", "def f(x):\n    with open('/dev/full', 'w') as file: file.write('x')")
    with pytest.raises(OSError) as caught:
        simulate([1.0], python=F)
    assert caught.value.errno == errno.ENOSPC


@pytest.mark.parametrize(
    ("result", "expected"),
    [
        ("x.sum(axis=1) + seed", {"value": 12}),
        ("x", {"value[1]": 2, "value[2]": 3}),
        ("x[:, 0], seed", {"value[1]": 2, "value[2]": 7}),
        ("{'a': x[:, 0], 'b': x}", {"a": 2, "b[1]": 2, "b[2]": 3}),
    ],
)
def test_a_vectorised_function_gets_and_gives_one_row_a_run(write, simulate, result, expected):
    write("model.py", f"def f(x, seed): return {result}")
    outcomes = simulate(np.arange(4.0).reshape(2, 2), {}, [5, 7], python=F, vectorized=True)
    assert outcomes[1].outputs == expected


def test_a_function_may_say_that_it_is_vectorised(write, simulate):
    write("model.py", "def f(x): return 0 * x + len(x)\nf.vectorized = True")
    assert values(simulate([1.0, 2.0, 3.0], python=F)) == [3, 3, 3]


def test_a_vectorised_fault_is_narrowed_to_its_rows(write, simulate):
    write(
        "model.py",
        """
        import numpy as np
        def f(x):
            assert 5 not in x, 'five'
            return np.where(x == 2, np.nan, x)
        """,
    )
    outcomes = simulate(np.arange(8.0), python=F, vectorized=True)
    assert values(outcomes) == [0, 1, None, 3, 4, None, 6, 7]
    assert "five" in outcomes[5].message


@pytest.mark.parametrize("result", ["x.sum()", "[x, 2 * x]"])
def test_a_vectorised_function_of_the_wrong_shape_is_not_misread(write, simulate, result):
    write("model.py", f"def f(x): return {result}")
    outcomes = simulate([1.0, 2.0, 3.0], python=F, vectorized=True)
    assert values(outcomes) == [None] * 3
    assert "one row a run" in outcomes[0].message


def test_runs_that_pass_the_time_limit_only_together_do_not_fail(write, simulate):
    write("model.py", "import time\ndef f(x):\n    time.sleep(0.01 * len(x))\n    return x")
    outcomes = simulate(np.arange(110.0), python=F, vectorized=True, timeout=1)
    assert values(outcomes) == list(range(110))


def test_a_crash_gives_the_functions_own_line_and_last_words(write, simulate):
    write(
        "s.py",
        """\
        import ctypes, sys
        def f(x):
            print("mesh is tangled", file=sys.stderr)
            ctypes.string_at(0)
        """,
    )
    (outcome,) = simulate([1], python="s.py:f")
    assert outcome.message.endswith("(Segmentation fault): mesh is tangled (s.py, line 4)")
    assert outcome.log == "mesh is tangled\n"


@pytest.mark.parametrize("stream", ["stdout", "stderr"])
@pytest.mark.parametrize("vectorized", [False, True])
def test_fails_if_is_sought_in_all_that_a_function_prints(write, simulate, stream, vectorized):
    write(
        "model.py",
        f"""
        import sys, numpy as np
        print("DIVERGED, on import")
        def f(x):
            print("step 3 DIVERGED" * bool(np.any(x == 2)), "\\nfine" * 50_000, file=sys.{stream})
            return x
        """,
    )
    outcomes = simulate([1.0, 2.0, 3.0], python=F, fails_if="DIVERGED", vectorized=vectorized)
    assert values(outcomes) == [1, None, 3]
    assert "printed 'step 3 DIVERGED', which matches" in outcomes[1].message
    passed = {"passed": ["DIVERGED"]}
    assert [it.symptoms for it in outcomes] == [passed, {"matched": "DIVERGED"}, passed]
    assert simulate([2.0], python=F)[0].symptoms == {"phrases": ["diverged"]}
