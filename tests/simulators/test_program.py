import errno
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from mlcf.core.errors import CampaignError

SH = "#!/bin/sh\n"


@pytest.mark.parametrize(
    "x", [0.1 + 0.2, -1e-300, 5e-324, 1.7976931348623157e308, np.float64(1 / 3)]
)
def test_a_number_goes_in_and_comes_back_at_full_precision(simulate, x):
    assert simulate([x], command="echo {x}")[0].outputs == {"value": x}


def test_no_shell_reads_a_value(write, simulate, folder):
    write("solver", SH + 'printf "[%s]" "$@" >&2; echo $#')
    text = f"a b; touch '{folder}/hit' $(echo c) * {{x}}"
    (outcome,) = simulate([1.5], {"scheme": text}, command="./solver {scheme} --x={x}")
    assert outcome.outputs == {"value": 2}
    assert f"[{text}][--x=1.5]" in outcome.log
    assert not (folder / "hit").exists()


def test_arrays_elements_formats_and_the_seed(simulate):
    x = np.array([[1.25, 2], [3, 4]])
    (outcome,) = simulate([x], {"n": 7}, [99], command="echo {x} {x[2,1]} {x[1,1]:.0f} {n} {seed}")
    assert list(outcome.outputs.values()) == [1.25, 2, 3, 4, 3, 1, 7, 99]


def test_each_run_has_an_empty_folder_that_is_kept_only_if_it_fails(write, simulate, tmp_path):
    write(
        "solver",
        SH + 'ls -A | wc -l; echo $1 > state; [ $1 != 2 ] || { echo "bad mesh" >&2; exit 3; }',
    )
    outcomes = simulate([1, 2, 3], command="./solver {x}")
    assert [outcome.outputs for outcome in outcomes] == [{"value": 0}, None, {"value": 0}]
    assert outcomes[1].message == "exited with status 3: bad mesh"
    (kept,) = (tmp_path / "scratch").iterdir()
    assert str(kept) in outcomes[1].log
    assert (kept / "state").read_text() == "2\n"
    assert "bad mesh" in (kept / "mlcf.log").read_text()


def test_a_template_is_filled_byte_for_byte_and_the_result_read_from_a_file(
    write, simulate, folder
):
    (folder / "deck.in").write_bytes(b'! caf\xe9 ${HOME} {{x}} {"a": 1}\r\nx = {x}, n = {n:3d}\r\n')
    write("out.json", "stale")
    write(
        "solver",
        SH + """cp case/deck "$1/seen"; printf '{\\n "lift": 2, "drag": 3\\n}' > out.json""",
    )
    (outcome,) = simulate(
        [0.1],
        {"n": 4},
        command="./solver {campaign_folder}",
        templates={"case/deck": "deck.in"},
        result_file="out.json",
    )
    assert outcome.outputs == {"lift": 2, "drag": 3}
    assert (
        folder / "seen"
    ).read_bytes() == b'! caf\xe9 ${HOME} {x} {"a": 1}\r\nx = 0.1, n =   4\r\n'


def test_files_beside_the_campaign_are_found_from_the_runs_folder(write, simulate):
    write("meshes/fine.txt", "5")
    write("load.txt", "2")
    write(
        "solver.py",
        """
        import sys
        print(*(open(word.removeprefix('--load=')).read() for word in sys.argv[1:]))
        """,
    )
    (outcome,) = simulate(
        [1.0],
        {"mesh": "meshes/fine.txt"},
        command="python solver.py {mesh} --load=load.txt",
    )
    assert outcome.outputs == {"value[1]": 5, "value[2]": 2}


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("echo 1.5; exit 1", "status 1"),
        ("echo 1.5; kill -SEGV $$", "Segmentation fault"),
        ("echo 1.5; kill -KILL $$", "signal 9"),
        ("echo NaN", "not a finite number"),
        ("echo 1.5; echo done", "'done'"),
        (r"printf '\377\376\000'", "not a number"),
        ("echo 'licence expired' >&2", "licence expired"),
        ("read line", "status 1"),
    ],
)
def test_a_fault_is_a_failed_run(write, simulate, script, words):
    write("solver", SH + script)
    (outcome,) = simulate([1.0], command="./solver")
    assert outcome.outputs is None
    assert words in outcome.message


def test_a_missing_result_file_is_named(simulate):
    assert "wrote no out" in simulate([1.0], command="true", result_file="out")[0].message


@pytest.mark.parametrize("script", [b"echo 1", b"#!/bin/sh\r\necho 1\r\n"])
def test_a_program_that_cannot_start_is_not_a_failed_run(write, simulate, script):
    write("solver", SH).write_bytes(script)
    with pytest.raises(CampaignError, match="first line"):
        simulate([1.0], command="./solver")


def test_a_flood_of_output_is_neither_kept_nor_in_the_way(write, simulate):
    write("solver", SH + "yes | head -c 30000000 >&2; yes | head -c 30000000; echo 1.0D-3")
    (outcome,) = simulate([1.0], command="./solver")
    assert outcome.outputs == {"value": 1e-3}
    assert len(outcome.log) < 10_000


def test_a_hang_ends_with_every_descendant(write, simulate, folder, ended):
    write(
        "solver",
        SH
        + """trap '' TERM
        (setsid sleep 100 >/dev/null 2>&1 & echo $! >> "$1/pids")
        env -i sleep 100 & echo $! $$ >> "$1/pids"
        wait
        """,
    )
    (outcome,) = simulate([1.0], command="./solver {campaign_folder}", timeout=2)
    assert "time limit" in outcome.message
    assert ended(folder / "pids")


def test_a_child_left_behind_does_not_hold_up_the_run(write, simulate, folder, ended):
    write("solver", SH + 'sleep 100 & echo $! > "$1/pids"; echo 2')
    (outcome,) = simulate([1.0], command="./solver {campaign_folder}", timeout=50)
    assert outcome.outputs == {"value": 2}
    assert ended(folder / "pids")


def test_a_full_disk_is_not_a_failed_run(write, simulate, tmp_path):
    write("solver", SH + "echo 1 | cat > /dev/full")
    with pytest.raises(OSError) as caught:
        simulate([1.0], command="./solver")
    assert caught.value.errno == errno.ENOSPC
    assert not list((tmp_path / "scratch").iterdir())


JOB = """
import pathlib, signal, sys
from mlcf.simulators.factory import open_simulator
from mlcf.simulators.protocol import Request, Spec
signal.signal(signal.SIGINT, signal.default_int_handler)
folder = pathlib.Path.cwd()
with open_simulator(Spec(folder, **{sys.argv[1]: sys.argv[2]}), folder / 'scratch') as simulator:
    for outcome in simulator.run({}, [Request({'x': 1}), Request({'x': 2})]):
        print(outcome.outputs, flush=True)
"""


@pytest.mark.parametrize("form", [("command", "python model.py {x}"), ("python", "model.py:f")])
@pytest.mark.parametrize("how", ["ctrl-c", "kill -9", "scheduler"])
def test_an_interrupted_run_has_no_outcome(write, folder, ended, form, how):
    pids = folder / "pids"
    write(
        "model.py",
        f"""
        import os, pathlib, sys, time
        def f(x):
            if x == 2:
                pathlib.Path('new').write_text(str(os.getpid()))
                os.rename('new', {str(pids)!r})
                time.sleep(100)
            return x
        if __name__ == '__main__':
            print(f(int(sys.argv[1])))
        """,
    )
    job = subprocess.Popen(
        [sys.executable, "-c", JOB, *form], cwd=folder, stdout=subprocess.PIPE, process_group=0
    )
    while not pids.exists():
        assert job.poll() is None
        time.sleep(0.02)
    if how == "scheduler":
        os.kill(int(pids.read_text()), signal.SIGTERM)
        time.sleep(0.2)
        job.terminate()
    else:
        os.killpg(job.pid, signal.SIGINT if how == "ctrl-c" else signal.SIGKILL)
    assert job.communicate()[0] == b"{'value': 1.0}\n"
    assert ended(pids)
