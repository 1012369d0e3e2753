import shutil

import pytest

from mlcf.core.errors import InputError
from mlcf.simulators.protocol import Spec
from mlcf.simulators.sources import level_files, source_files


def test_a_functions_local_imports_are_followed_without_running_it(write, folder):
    write(
        "model.py",
        """
        import numpy, helper, mlcf
        raise SystemExit
        def f(x):
            from solver.core import solve
        """,
    )
    write("helper.py", "import model")
    write("solver/__init__.py")
    write("solver/core.py", "from . import grid\nfrom .io.read import mesh")
    for name in ("solver/grid.py", "solver/io/read.py", "solver/unused.py", "plot.py"):
        write(name)
    assert set(source_files(Spec(folder, python="model.py:f"))) == {
        *("model.py", "helper.py", "solver/__init__.py"),
        *("solver/core.py", "solver/grid.py", "solver/io/read.py"),
    }


def test_code_that_a_function_names_counts_but_not_what_it_may_write(write, folder):
    write("model.py", "'plot.py draws this'\nCDLL('./libsolver.so')\nopen('calls.txt', 'a')")
    write("libsolver.so", "\x7fELF")
    write("calls.txt").chmod(0o755)
    write("plot.py")
    assert set(source_files(Spec(folder, python="model.py:f"))) == {"model.py", "libsolver.so"}


def test_an_installed_package_counts_but_not_what_it_imports(write, folder, monkeypatch):
    write("site/solver/__init__.py")
    write("site/solver/api.py", "import other, solver.core")
    write("site/solver/core.py")
    write("site/other.py")
    monkeypatch.syspath_prepend(folder / "site")
    files = source_files(Spec(folder, python="solver.api:f"))
    assert set(files) == {"solver/__init__.py", "solver/api.py", "solver/core.py"}
    assert source_files(Spec(folder, command="python -m solver.api {x}")) == files


def test_our_own_version_is_no_part_of_a_bundled_simulator(folder):
    assert set(source_files(Spec(folder, python="mlcf.problems.ode:integral"))) == {
        "mlcf/problems/ode.py"
    }


def test_a_commands_program_scripts_arguments_and_templates(write, folder):
    write("run.py", "import helper")
    for name in ("helper.py", "steel.dat", "deck.in", "deck", "out.txt", "run.log", "notes.md"):
        write(name)
    spec = Spec(
        folder,
        command="python run.py --material=steel.dat deck out.txt run.log {x}",
        templates={"deck": "deck.in"},
        result_file="out.txt",
    )
    assert set(source_files(spec)) == {"run.py", "helper.py", "steel.dat", "deck.in"}


def test_a_program_on_the_path_counts(write, folder, monkeypatch):
    program = write("tools/solver", "#!/bin/sh")
    monkeypatch.setenv("PATH", str(program.parent), prepend=":")
    assert list(source_files(Spec(folder, command="solver {x}")).values()) == [program]
    assert program in source_files(Spec(folder, command="env A=1 solver {x}")).values()


def test_the_program_behind_a_wrapper_script_counts(write, folder):
    write("run.sh", '#!/bin/sh\n"$(dirname "$0")/bin/solver" "$@" > out.txt\ncat out.txt')
    write("bin/solver", "#!/bin/sh")
    write("out.txt")
    assert set(source_files(Spec(folder, command="./run.sh {x}"))) == {"run.sh", "bin/solver"}


def test_a_levels_own_files_are_apart_from_those_of_the_others(write, folder):
    for name in ("coarse.msh", "fine.msh", "solver1", "solver2"):
        write(name, "#!/bin/sh")
    spec = Spec(folder, command="./solver{order} {grid}.msh {x}")
    assert source_files(spec) == {}
    assert set(level_files(spec, {"order": 2, "grid": "fine"})) == {"solver2", "fine.msh"}
    assert set(level_files(Spec(folder, python="m.py:f"), {"mesh": "coarse.msh"})) == {"coarse.msh"}


def test_depends_on_takes_files_folders_and_patterns(write, folder):
    wanted = {"a[1].txt", "src/a.c", "src/deep/b.c", "data/k.csv"}
    for name in (*wanted, "src/a.o", "data/.swap", "data/__pycache__/c.pyc", "results/old.c"):
        write(name)
    spec = Spec(folder, command="true", depends_on=["a[1].txt", "**/*.c", "data"])
    assert set(source_files(spec)) == wanted
    with pytest.raises(InputError, match="'absent' matches no file"):
        source_files(Spec(folder, command="true", depends_on=["absent"]))


def test_labels_stay_when_the_folder_moves(write, folder):
    write("campaigns/x")
    write("code/model.py", "import helper")
    write("code/helper.py")
    moved = shutil.copytree(folder, folder.with_name("moved"))
    for root in (folder, moved):
        files = source_files(Spec(root / "campaigns", python="../code/model.py:f"))
        assert list(files) == ["../code/helper.py", "../code/model.py"]
