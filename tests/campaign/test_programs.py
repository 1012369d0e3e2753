"""What a program is given in a whole campaign, and which stored runs still hold for it."""

import csv
import json

import pandas as pd
import pytest
from scipy import stats

import mlcf
from mlcf.campaign.identity import current_version
from mlcf.cli.main import main
from mlcf.config.loading import load_campaign
from mlcf.core.errors import CampaignError, InputError
from mlcf.store.files import key

X = "x: {distribution: uniform, low: 1, high: 2}"


@pytest.fixture
def campaign(tmp_path, monkeypatch):
    """Its program notes each deck in the file `decks`, and prints the deck's first word."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "solver.sh").write_text("cat deck >> \"$1/decks\"; awk '{ print $1 }' deck")

    def campaign(deck, level="{}", inputs=X):
        (tmp_path / "deck.in").write_text(deck + "\n")
        (tmp_path / "case.yaml").write_text(
            f"inputs: {{{inputs}}}\nlevels: [{level}]\ncosts: [1]\nbudget: 14\n"
            "simulator: {command: 'sh solver.sh {campaign_folder}', templates: {deck: deck.in}}\n"
        )
        return tmp_path / "case.yaml"

    return campaign


def decks(path):
    return path.with_name("decks").read_text().splitlines()


def test_settings_arrive_as_they_were_typed(campaign):
    typed = ["off", "NO", "True", "~", "007", "1.10", "1e-3", "+5", "2024_01", "0x10"]
    level = ", ".join(f"s{i}: {it}" for i, it in enumerate(typed))
    level = f'{{{level}, a: "red   #1", b: [on, 1e3], c: 010, d: 1e-3, e: 10_000}}'
    deck = "{x} " + " ".join(f"{{s{i}}}" for i in range(10)) + " {a} {b} {c} {c:3d} {d:.4f} {e}"
    path = campaign(deck, level)
    mlcf.run(path, budget=15)
    given = {line.partition(" ")[2] for line in decks(path)}
    assert given == {" ".join(typed) + " red   #1 on 1e3 010  10 0.0010 10000"}


def test_levels_given_in_python_take_no_spelling_from_the_file(campaign):
    path = campaign("{x} {s}", "{s: off}")
    mlcf.run(path, levels=[{"s": True}])
    assert {line.split()[1] for line in decks(path)} == {"true"}


@pytest.mark.parametrize(
    ("deck", "typed", "meaning"),
    [
        ("{s}", "1e-3", 0.001),
        ("{s}", "false", False),
        ("{s:3d}", "007", 7),
        ("", "off", False),
        ("{s}", "off", "off"),
        ("{s}", "007", "007"),
        ("mesh_{s}.msh", "1.10", "1.10"),
    ],
)
def test_a_levels_key_changes_only_with_its_meaning(campaign, deck, typed, meaning):
    version = current_version(load_campaign(campaign("{x} " + deck, f"{{s: {typed}}}")))
    assert list(version.levels) == [key({"s": meaning})]


def test_runs_that_got_a_spaced_name_unfilled_are_another_simulators(campaign):
    def released_key(version):
        templates = {"deck": "deck.in"}
        definition = {"command": "sh solver.sh {campaign_folder}", "templates": templates}
        return key(definition, version.files)

    plain = current_version(load_campaign(campaign("{x}")))
    spaced = current_version(load_campaign(campaign("{x y}", inputs=X.replace("x", "x y"))))
    assert plain.simulator == released_key(plain)
    assert spaced.simulator != released_key(spaced)


def test_a_function_gets_yamls_own_reading(project):
    project.file.write_text(project.file.read_text().replace("cells: 4", "cells: [off, 007]"))
    assert load_campaign(project.file).levels[0] == {"cells": [False, 7]}


def test_every_kind_of_input_reaches_a_template(campaign):
    inputs = (
        f"{X}, n: {{distribution: integer, low: 2, high: 3}}, g: 9.81, mode: off,"
        " land: {distribution: choice, values: [NO, 007]},"
        " k: {distribution: uniform, low: 5, high: 6, size: 2}"
    )
    path = campaign("{x} {n} {g} {mode} {land} {k}", inputs=inputs)
    mlcf.run(path, budget=40)
    _, n, g, mode, land, *k = map(set, zip(*map(str.split, decks(path)), strict=True))
    assert (n, g, mode, land) == ({"2", "3"}, {"9.81"}, {"off"}, {"NO", "007"})
    assert len(k) == 2
    assert all(5 < float(word) < 6 for word in k[0] | k[1])


def test_a_name_may_carry_its_unit_in_brackets(campaign):
    path = campaign(
        "{Current [A]:12.9f} {k [m][2]}",
        inputs=(
            '"Current [A]": {distribution: uniform, low: 1, high: 2},'
            ' "k [m]": {distribution: uniform, low: 5, high: 6, size: 2}'
        ),
    )
    assert mlcf.run(path, store="results", budget=30).mean == pytest.approx(1.5)
    assert all(5 < float(deck.split()[1]) < 6 for deck in decks(path))
    assert main(["export", "case.yaml", "--output", "runs.csv"]) == 0
    assert main(["estimate", "runs.csv", "--campaign", "case.yaml"]) == 0


def test_a_run_records_the_value_that_the_program_saw(campaign):
    path = campaign("{x:6}")
    mlcf.run(path, store="results")
    main(["export", "case.yaml", "--output", "runs.csv"])
    rows = list(csv.DictReader(path.with_name("runs.csv").open()))
    assert sorted(float(row["x"]) for row in rows) == sorted(map(float, decks(path)))
    assert all(row["x"] == row["value"] for row in rows)


@pytest.mark.parametrize(
    ("deck", "inputs", "message"),
    [
        ("{x:3}", X, "its field is 3 wide"),
        ("{x:d}", X, "not a whole number"),
        ("{x[2]}", X, "could not fill in"),
        (
            "{x:8.3f}",
            "x: {distribution: uniform, low: 1e-6, high: 3e-6}",
            "every value .* as 0.000",
        ),
    ],
)
def test_a_format_that_does_not_suit_its_input_is_refused_before_any_run(
    campaign, deck, inputs, message
):
    with pytest.raises(InputError, match=message):
        load_campaign(campaign(deck, inputs=inputs))


@pytest.mark.parametrize(("deck", "repeated"), [("{x:12.5e}", False), ("{x:8}", True)])
def test_released_runs_hold_unless_a_value_overflowed(campaign, deck, repeated):
    path = campaign(deck)
    mlcf.run(path, store="results")
    before = len(decks(path))
    for segment in path.parent.glob("results/**/*.jsonl"):
        header, *lines = map(json.loads, segment.read_text().splitlines())
        del header["fitted"]
        lines = [line | {"inputs": line.pop("planned", line["inputs"])} for line in lines]
        new = ("planned", "symptoms")
        lines = [{name: it for name, it in line.items() if name not in new} for line in lines]
        segment.write_text("".join(json.dumps(it) + "\n" for it in [header, *lines]))
    assert mlcf.run(path, store="results").mean == pytest.approx(1.5, rel=1e-3)
    assert len(decks(path)) == before * (1 + repeated)


def test_another_printed_output_needs_no_new_run(campaign):
    path = campaign("{x}")
    script = 'cat deck >> "$1/decks"; echo "peak = $(cat deck), DIP = 3"; echo done'
    path.with_name("solver.sh").write_text(script)
    mlcf.run(path, store="results", outputs=["peak"])
    before = decks(path)
    assert mlcf.run(path, store="results", outputs=["Dip"]).mean == pytest.approx(3)
    assert decks(path) == before


def as_an_earlier_release_stored_them(path, change=lambda line: line):
    for segment in path.parent.glob("results/**/*.jsonl"):
        lines = [change(line) for line in map(json.loads, segment.read_text().splitlines())]
        lines = [{name: it for name, it in line.items() if name != "symptoms"} for line in lines]
        segment.write_text("".join(json.dumps(it) + "\n" for it in lines))


def with_solver(path, program):
    """The campaign's program becomes this awk program, whose $1 is the input x."""
    script = f"cat deck >> \"$1/decks\"; awk '{{ {program} }}' deck"
    path.with_name("solver.sh").write_text(script)
    return path


@pytest.mark.parametrize(("deck", "repeated"), [("{x:8.5f}", False), ("{x:8.5f} {x:3.0f}", True)])
def test_earlier_runs_hold_unless_a_real_number_lacked_its_point(campaign, deck, repeated):
    path = campaign(deck)
    mlcf.run(path, store="results")
    before = len(decks(path))
    as_an_earlier_release_stored_them(path)
    mlcf.run(path, store="results")
    assert len(decks(path)) == before * (1 + repeated)


def test_a_whole_setting_is_real_in_a_field_if_it_is_at_another_level(campaign):
    path = campaign("{x} {dt:5} {n:3} {dt}")
    mlcf.run(path, levels=[{"dt": 1, "n": 1}, {"dt": 0.5, "n": 2}], costs=[1, 2], budget=40)
    assert {" ".join(deck.split()[1:]) for deck in decks(path)} == {"1.0 1 1", "0.5 2 0.5"}


def test_names_that_are_given_later_follow_the_header(campaign):
    path = with_solver(campaign("{x}"), 'print "drag lift"; print $1, 10 * $1')
    mlcf.run(path, store="results")
    before = decks(path)
    result = mlcf.run(path, store="results", outputs=["lift", "drag"])
    assert result.mean == pytest.approx([15, 1.5], rel=1e-4)
    assert decks(path) == before


def test_runs_that_an_earlier_release_swapped_are_not_mixed_with_new_ones(campaign):
    def by_position(line):
        given = line.get("outputs")
        return (
            line | {"outputs": {"value[1]": given["drag"], "value[2]": given["lift"]}}
            if given
            else line
        )

    path = with_solver(campaign("{x}"), 'print "drag lift" > "out"; print $1, 10 * $1 > "out"')
    keys = {"store": "results", "outputs": ["lift", "drag"], "result_file": "out"}
    assert mlcf.run(path, **keys).warnings == []
    as_an_earlier_release_stored_them(path, by_position)
    assert "read-by-position" in mlcf.run(path, **keys).warnings[0]
    with pytest.raises(CampaignError, match="swapped the outputs"):
        mlcf.run(path, **keys, budget=20)


def test_a_series_that_an_earlier_release_stored_as_a_list_gets_its_labels(campaign):
    def as_a_list(line):
        given = line.get("outputs")
        return (
            line | {"outputs": {"value[1]": given["q"], "value[2]": given["p"]}} if given else line
        )

    def model(x):
        return pd.Series({"q": x, "p": 2 * x})

    path = campaign("")
    keys = {"inputs": {"x": stats.uniform()}, "costs": [1], "store": "results"}
    mlcf.run(model, **keys, budget=14)
    as_an_earlier_release_stored_them(path, as_a_list)
    result = mlcf.run(model, **keys, budget=20)
    assert [result["q"].mean, result["p"].mean] == pytest.approx([0.5, 1])
    assert result.warnings == []


@pytest.mark.parametrize(
    ("program", "warning"),
    [
        ('if ($1 > 1.6) print "Newton did NOT converge"; print 1, $1', "printed 'not converge'"),
        ("for (i = 1; i <= 20 && i * $1 < 32; i++) print i / 20, i * $1", "their table early"),
        ('print "t = 1"; print "y =", $1, ($1 > 1.5 ? "ms" : "s")', "different units (ms, s)"),
        ('print "0 cases diverged"; print 1, $1', None),
        ("n = int(4 * $1); for (i = 1; i <= n; i++) print i, $1 + 100 ^ -i", None),
        ("n = int(9 * $1); for (i = 1; i <= n; i++) print i / n, i * $1 / n", None),
        ("print int(2 * $1), $1", None),
    ],
)
def test_runs_that_stand_apart_give_a_warning(campaign, program, warning):
    result = mlcf.run(with_solver(campaign("{x}"), program), outputs=["t", "y"])
    found = [it for it in result.warnings if "gave-up" in it or "mixed-units" in it]
    assert [warning in it for it in found] == [True] * bool(warning)


def test_stored_runs_count_only_under_the_fails_if_that_judged_them(campaign):
    path = with_solver(campaign("{x}"), 'if ($1 > 1.8) print "gave up"; print $1')
    keys = {"store": "results", "max_failed_share": 0.9, "retries": 0}
    assert "gave-up" in mlcf.run(path, **keys).warnings[0]
    strict = mlcf.run(path, **keys, fails_if="gave up")
    assert "failed-runs" in " ".join(strict.warnings) and "gave-up" not in " ".join(strict.warnings)
    before = len(decks(path))
    mlcf.run(path, **keys, fails_if="gave up")
    assert "failed-runs" not in " ".join(mlcf.run(path, **keys).warnings)
    assert len(decks(path)) == before


def test_fails_if_judges_a_functions_prints(campaign):
    campaign("").with_name("model.py").write_text("def f(x):\n    print('stalled')\n    return x")
    keys = {"inputs": {"x": stats.uniform()}, "costs": [1], "budget": 14}
    with pytest.raises(CampaignError, match="printed 'stalled', which matches"):
        mlcf.run({"python": "model.py:f"}, **keys, fails_if="stall")
    for pattern, words in [("*ERROR", "not a regular expression"), ("a|", "matches empty text")]:
        with pytest.raises(InputError, match=words):
            mlcf.run({"python": "model.py:f"}, **keys, fails_if=pattern)
