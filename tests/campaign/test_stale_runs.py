"""An edit of anything that a run has used gives new runs, and nothing else does."""

import functools
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import textwrap
import zipfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import yaml
from scipy import stats
from workflow.project import Project

import mlcf
from mlcf.cli.main import main

UNIFORM = {"distribution": "uniform", "low": 0, "high": 1}
KEYS = {"inputs": {"u": UNIFORM}, "costs": [1], "budget": 8, "store": "results"}
TWO_LEVELS = {"levels": [{"cells": 1}, {"cells": 2}], "costs": [1, 2], "budget": 30}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    """The test works in one folder, and this gives another."""
    for name in ("project", "elsewhere"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "project")
    return tmp_path / "elsewhere"


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(textwrap.dedent(str(text)))


def factor(simulator, **keys):
    """Each simulator multiplies a uniform input by a factor."""
    return pytest.approx(2 * mlcf.run(simulator, **KEYS | keys).mean, rel=1e-3)


def made():
    texts = (path.read_text() for path in Path("results").rglob("*.jsonl"))
    return [json.loads(line)["key"] for text in texts for line in text.splitlines()[1:]]


def assert_follows(capsys, simulator, save, named, **keys):
    """A new date repeats nothing, an edit is named and run, and undoing it repeats nothing."""
    save(2)
    assert factor(simulator, **keys) == 2
    count = len(made())
    save(2)
    assert factor(simulator, **keys) == 2 and len(made()) == count
    assert "edited" not in capsys.readouterr().err
    save(30)
    assert factor(simulator, **keys) == 30
    assert named in capsys.readouterr().err
    count = len(made())
    assert factor(simulator, **keys) == 30 and len(made()) == count
    save(2)
    assert factor(simulator, **keys) == 2 and len(made()) == count


def logs_and_reads(u):
    with Path("calls.txt").open("a") as calls:
        print(u, file=calls)
    return float(np.loadtxt("data/k.txt")) * u


def builds_the_path(u):
    return float(Path("data", "k").with_suffix(".txt").read_text()) * u


def opens_for_updating(u):
    with Path("data", "k.txt").open("r+") as file:
        return float(file.read()) * u


def reads_in_a_thread(u):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(builds_the_path, u).result()


def passes_it_to_a_program(u):
    output = Path("out").with_suffix(".txt")
    subprocess.run(f"cat {Path('data', 'k.txt')} > {output}", shell=True, check=True)
    return float(output.read_text()) * u


@functools.cache
def table():
    return builds_the_path(1)


def caches(u):
    return table() * u


@pytest.mark.parametrize(
    "function",
    [
        logs_and_reads,
        builds_the_path,
        opens_for_updating,
        reads_in_a_thread,
        passes_it_to_a_program,
        caches,
    ],
)
def test_a_data_file_of_a_function_in_memory(capsys, function):
    assert_follows(capsys, function, lambda k: write("data/k.txt", k), "data/k.txt")


@pytest.mark.parametrize("kind", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_a_data_file_that_a_pool_reads(capsys, kind):
    with kind(2) as pool:
        save = functools.partial(write, "data/k.txt")
        assert_follows(capsys, logs_and_reads, save, "data/k.txt", executor=pool)


def test_a_function_that_holds_the_name_of_a_mode():
    for k in (2, 4):
        np.savez("table.npz", x=k)
        assert factor(lambda u: np.load("table.npz")["x"] * u) == k


def reads_netcdf(u):
    with netCDF4.Dataset("table.nc") as file:
        return float(file["x"][...]) * u


@pytest.mark.parametrize("simulator", [reads_netcdf, "model.py:f"])
def test_a_file_that_a_compiled_library_opens(simulator):
    write("model.py", "import netCDF4\nk = netCDF4.Dataset('table.nc').k\nf = lambda u: k * u")
    for k in (2, 4):
        with netCDF4.Dataset("table.nc", "w") as file:
            file.k = file.createVariable("x", float)[...] = k
        assert factor(simulator) == k


def test_a_database():
    write(
        "model.py",
        "import sqlite3\nk = sqlite3.connect('k.db').execute('pragma user_version').fetchone()\n"
        "f = lambda u: k[0] * u",
    )
    for k in (2, 4):
        sqlite3.connect("k.db").execute(f"pragma user_version = {k}").connection.close()
        assert factor("model.py:f") == k


def test_a_file_that_appears_later():
    def total(u):
        parts = [float(path.read_text()) for path in Path("parts").glob("*.txt")]
        try:
            return sum(parts) * float(Path("scale").read_text()) * u
        except FileNotFoundError:
            return sum(parts) * u

    for name, expected in {"parts/1.txt": 2, "parts/2.txt": 4, "scale": 8}.items():
        write(name, 2)
        assert factor(total) == expected


HELPED = """
    import sys
    sys.path.insert(0, {folder!r})
    import physics
    f = lambda u: physics.K * u
    if __name__ == "__main__":
        print(f(float(sys.argv[1])))
"""


@pytest.mark.parametrize("on_path", [False, True])
@pytest.mark.parametrize(
    "simulator", ["model.py:f", {"command": [sys.executable, "-BS", "model.py", "{u}"]}]
)
def test_a_helper_in_another_folder(capsys, monkeypatch, elsewhere, simulator, on_path):
    write("model.py", HELPED.format(folder="" if on_path else str(elsewhere)))
    if on_path:
        monkeypatch.setenv("PYTHONPATH", str(elsewhere))
    helper = elsewhere / "physics.py"
    assert_follows(capsys, simulator, lambda k: write(helper, f"K = {k}"), "physics.py")
    if on_path:
        write("other/physics.py", "K = 5")
        monkeypatch.setenv("PYTHONPATH", str(Path("other").absolute()))
        assert factor(simulator) == 5


@pytest.mark.parametrize("way", ["command", "option", "level", "filled", "constant", "template"])
def test_a_file_that_is_named_to_a_program(capsys, elsewhere, way):
    data = str(elsewhere / "steel 1.dat")
    write("solver.sh", """awk -v u="$1" '{ printf "%.17g\\n", $1 * u }' "${2#--data=}" """)
    write("deck.in", f"sh {{campaign_folder}}/solver.sh {{u}} '{data}'")
    word = {"command": data, "option": f"--data={data}", "filled": data.replace(" 1.", " {n}.")}
    simulator = {"command": ["sh", "solver.sh", "{u}", word.get(way, "{data}")]}
    if way == "template":
        simulator = {"command": "sh deck", "templates": {"deck": "deck.in"}}
    keys = {
        "level": {"levels": [{"data": data}]},
        "filled": {"levels": [{"n": 1}]},
        "constant": {"inputs": {"u": UNIFORM, "data": {"distribution": "constant", "value": data}}},
    }
    assert_follows(capsys, simulator, lambda k: write(data, k), data, **keys.get(way, {}))


def test_only_the_level_whose_file_was_edited_runs_again(elsewhere):
    write("model.py", "f = lambda u, mesh: float(open(mesh).read()) * u")
    meshes = [elsewhere / "coarse.msh", elsewhere / "fine.msh"]
    keys = TWO_LEVELS | {"levels": [{"mesh": mesh} for mesh in meshes]}
    write(meshes[0], 1)
    for k in (2, 3):
        write(meshes[1], k)
        assert factor("model.py:f", **keys) == k
    assert len({key[:12] for key in made()}) == 3 and len(made()) == len(set(made()))


def test_a_level_that_reads_the_file_of_another():
    write("model.py", "f = lambda u, mesh: float(open('coarse.msh').read()) * u")
    write("fine.msh", 0)
    keys = TWO_LEVELS | {"levels": [{"mesh": "coarse.msh"}, {"mesh": "fine.msh"}]}
    for k in (2, 3):
        write("coarse.msh", k)
        assert factor("model.py:f", **keys) == k


def test_a_scripts_data_counts_but_not_what_a_trial_by_hand_left(capsys):
    write(
        "solver.sh",
        """
        HERE=$(dirname "$0")
        awk -v u="$1" '{ printf "%.17g", $1 * u }' $HERE/k.txt > out.txt
        cat out.txt
        """,
    )

    def save(k):
        write("k.txt", k)
        write("out.txt", len(made()))

    assert_follows(capsys, {"command": "sh solver.sh {u}"}, save, "(k.txt)")


def test_what_a_simulator_writes_is_no_edit(elsewhere):
    write(calls := elsewhere / "calls.txt", "earlier\n")
    program = {"command": ["sh", "-c", f'echo "$0" >> {calls}; echo "$0"', "{u}"]}
    write(
        "model.py",
        """
        import os, pathlib, tempfile, warnings
        def f(u):
            warnings.warn("It shows its source.")
            count = pathlib.Path("count")
            count.write_text(str(int(count.read_text()) + 1))
            os.system(f"echo {u} > out$?.txt")
            with tempfile.TemporaryDirectory() as folder:
                os.system(f"cp out0.txt {folder}/copy")
                assert open("out0.txt").read() == pathlib.Path(folder, "copy").read_text()
            return u
        """,
    )
    for simulator in (program, "model.py:f"):
        for budget in (8, 8, 12):
            write("count", 0), write(calls, budget), write("out0.txt", budget)
            assert factor(simulator, budget=budget) == 1
    assert len(made()) == 24


@pytest.mark.parametrize("interrupted", [False, True])
def test_an_edit_during_a_campaign(monkeypatch, interrupted):
    def model(u):
        value = float(np.loadtxt("k.txt")) * u
        if "EDIT" in os.environ and len(made()) == 5:
            subprocess.run("echo 3 > $EDIT", shell=True, check=True)
            if interrupted:
                raise KeyboardInterrupt
        return value

    write("k.txt", 2)
    monkeypatch.setenv("EDIT", "k.txt")
    with pytest.raises(KeyboardInterrupt if interrupted else mlcf.CampaignError):
        factor(model)
    monkeypatch.delenv("EDIT")
    assert factor(model) == 3 and len(made()) == 5 + 8
    write("k.txt", 2)
    assert factor(model) == 2 and len(made()) == 16


def test_a_file_that_is_saved_during_the_first_run_is_still_an_input():
    def model(u):
        if not made():
            # This dates the file, as saving it from outside would.
            Path("k").with_suffix(".txt").chmod(0o600)
        return float(Path("k").with_suffix(".txt").read_text()) * u

    for k in (2, 3):
        write("k.txt", k)
        assert factor(model) == k


@pytest.fixture
def campaign():
    write("model.py", "import numpy\nf = lambda u: float(numpy.loadtxt('k.txt')) * u")
    write("k.txt", 2)
    keys = {"simulator": {"python": "model.py:f"}} | KEYS
    del keys["store"]
    write("case.yaml", yaml.safe_dump(keys))
    return "case.yaml"


@pytest.mark.parametrize(("simulator", "name"), [("case.yaml", "case"), ("model.py:f", "f")])
def test_a_harmless_edit_keeps_the_runs_and_the_next_edit_does_not(
    campaign, capsys, simulator, name
):
    factor(simulator)
    write("k.txt", "2 # A comment.")
    assert main(["harmless", name]) == 0 and "k.txt" in capsys.readouterr().out
    assert factor(simulator) == 2 and len(made()) == 8
    write("model.py", Path("model.py").read_text() + " # A comment.")
    assert main(["harmless", name]) == 0
    assert factor(simulator) == 2 and len(made()) == 8
    write("k.txt", 3)
    assert factor(simulator) == 3


def test_a_renamed_or_moved_campaign_still_knows_its_files(campaign, monkeypatch, elsewhere):
    factor(campaign)
    write("k.txt", 3)
    assert factor(Path(campaign).rename("new.yaml")) == 3
    shutil.rmtree("results/campaigns/case")
    monkeypatch.chdir(Path.cwd().rename(elsewhere / "moved"))
    assert factor("new.yaml") == 3 and len(made()) == 8
    write("k.txt", 4)
    assert factor("new.yaml") == 4


def test_the_workflow_follows_a_data_file_and_archives_it():
    project = Project(Path.cwd(), budget=30).trouble("value *= float(open('k.txt').read())")
    means = []
    for k in (1, 2):
        write("k.txt", k)
        done = project.mlcf("run", "--json")
        means.append(json.loads(done.stdout)["outputs"]["value"]["mean"])
    assert "edited (k.txt)" in done.stderr and means[1] == pytest.approx(2 * means[0])
    assert main(["archive", "case.yaml"]) == 0
    with zipfile.ZipFile("results/case_archive.zip") as archive:
        assert archive.read("source/k.txt") == b"2" and "source/calls" not in archive.namelist()


def difference(**given):
    first, second = given.values()
    return first - second


@pytest.mark.parametrize("simulator", [difference, functools.partial(difference), "model.py:f"])
def test_a_function_that_reads_its_keywords_in_order(capsys, simulator):
    write("model.py", "def f(**given):\n a, b = given.values()\n return a - b")
    inputs = {"a": stats.uniform(3, 1), "b": stats.uniform()}
    assert factor(simulator, inputs=inputs) == 6
    assert factor(simulator, inputs=dict(reversed(inputs.items()))) == -6
    assert "the order of a and b" in capsys.readouterr().err
    assert factor(simulator, inputs=inputs) == 6 and len(made()) == 16


def test_the_order_of_a_levels_settings_counts_too():
    def model(u, **settings):
        return difference(**settings) * u

    assert factor(model, levels=[{"a": 3, "b": 1}]) == 2
    assert factor(model, levels=[{"b": 1, "a": 3}]) == -2


@pytest.mark.parametrize("simulator", [lambda a, **unused: a, "model.py:f"])
def test_keywords_that_are_not_read_have_no_order(simulator):
    write("model.py", "def f(a, **unused):\n return a")
    for names in ("abc", "cba"):
        factor(simulator, inputs=dict.fromkeys(names, UNIFORM), budget=12)
    assert len(made()) == len(set(made())) <= 12
