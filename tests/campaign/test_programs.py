"""What a program is given in a whole campaign, and which stored runs still hold for it."""

import csv
import json

import pytest

import mlcf
from mlcf.campaign.config.loading import load_campaign
from mlcf.campaign.identity import current_version
from mlcf.cli.main import main
from mlcf.core.errors import InputError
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
        lines = [{name: it for name, it in line.items() if name != "planned"} for line in lines]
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
