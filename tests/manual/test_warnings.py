"""Every warning points to its entry in the manual, and `mlcf explain` prints that entry."""

import ast
import re
from pathlib import Path

import numpy as np
from scipy import stats

import mlcf
from mlcf.cli.main import main
from mlcf.cli.results import warning_entries

SOURCES = {path: path.read_text() for path in Path(mlcf.__file__).parent.rglob("*.py")}


def test_the_entries_are_those_that_warnings_point_to():
    named = re.findall(r'Diagnostic\(\s*"(.*?)"', "\n".join(SOURCES.values()))
    assert set(named) == set(warning_entries())
    assert all(len(entry.split("\n\n")) == 2 for entry in warning_entries().values())


def texts_of_warnings(source):
    """The code of what is assigned, added, passed or yielded to anything called a warning."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Call(func=ast.Attribute(value=name, attr="append"), args=[value]):
                pass
            case ast.Assign(targets=[name], value=value) | ast.AugAssign(target=name, value=value):
                pass
            case ast.keyword(arg="warnings", value=value):
                name = ast.Name("warnings")
            case ast.FunctionDef(name=title) if title.endswith("warnings"):
                yield from (ast.unparse(it) for it in ast.walk(node) if isinstance(it, ast.Yield))
                continue
            case _:
                continue

        if re.search(r"(warning|doubt)s?$", ast.unparse(name)):
            yield ast.unparse(value)


def test_no_sentence_becomes_a_warning_without_a_pointer():
    sentence = re.compile(r"""["'][^"']*(\w+ ){3}[^"']*\.["']""")
    found = [
        text
        for source in SOURCES.values()
        if "warning" in source
        for text in texts_of_warnings(source)
        if sentence.search(text)
    ]
    assert len(found) > 20
    assert [text for text in found if not re.search(r"Diagnostic\(", text)] == []


def test_a_warning_gives_the_command_that_explains_it(capsys):
    x = np.random.default_rng(0).normal(5, 1, 30)
    result = mlcf.estimate([mlcf.Level(x, 0 * x), mlcf.Level([5], [0])], [stats.norm()])
    assert len(result.warnings) > 1
    for warning in result.warnings:
        assert main(re.search(r"`mlcf (.*)`\.$", warning)[1].split()) == 0
    assert "Run that level at two points at least" in capsys.readouterr().out


def test_a_mistyped_name_gets_the_nearest(capsys):
    assert main(["explain", "failed_run"]) == 2
    assert "Did you mean failed-runs?" in capsys.readouterr().err
