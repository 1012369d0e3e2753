"""Each kind of input gets a fit and chosen points, from Python, a campaign file and a table."""

import csv
import json
import pickle
import re

import numpy as np
import pytest
from scipy import stats

import mlcf
from mlcf.cli.main import main
from mlcf.core.runs import Points
from mlcf.inputs.kinds import Population

SOILS = {"clay": 3.0, "sand": 1.0, "peat": -2.0, "rock": 0.5, "silt": 7.0}
SOIL = {"distribution": "choice", "values": list(SOILS), "probabilities": [0.3, 0.3, 0.2, 0.1, 0.1]}
SOIL_MEAN = 1.55


def weather(count):
    rng = np.random.default_rng(count)
    wind = rng.weibull(2, count) * 8
    return {"wind": wind, "heat": 12 - wind + rng.normal(0, 2, count) + (wind > 9) * 5}


def chill(wind, heat):
    return (20 - heat) * np.sqrt(1 + wind)


def assert_fitted(result, truth, within):
    """`within` is far below the error of a plain mean."""
    lower, upper = result.interval(0.99)
    assert lower <= truth <= upper
    assert result.std_error < within
    assert result.warnings == []
    assert "chosen" in result.fit.samples[0].design


def test_whole_numbers_words_and_constants():
    def model(layers, soil, x, g):
        return g * SOILS[soil] * sum(np.exp(x / 2) for _ in range(layers))

    inputs = {"layers": stats.poisson(3), "soil": SOIL, "x": stats.uniform(), "g": 2.0}
    result = mlcf.run(model, inputs=inputs, costs=[1], budget=160)
    assert_fitted(result, 2 * SOIL_MEAN * 3 * 2 * np.expm1(0.5), 0.01)
    again = pickle.loads(pickle.dumps(result))
    assert again.predict([[2, "peat", 0.5, 2.0]]) == pytest.approx(model(2, "peat", 0.5, 2), 1e-3)


def test_correlated_inputs_have_the_stated_covariance():
    inputs = {"n": stats.randint(1, 7), "x": stats.gamma(4), "y": stats.uniform()}
    for pair, within in ((["x", "y"], 0.005), (["n", "x"], 0.01)):
        a, b = (inputs[name] for name in pair)
        result = mlcf.run(
            lambda pair=pair, **given: given[pair[0]] * given[pair[1]],
            inputs=inputs,
            correlations=[{"between": pair, "pearson": -0.7}],
            costs=[1],
            budget=80,
        )
        assert_fitted(result, a.mean() * b.mean() - 0.7 * a.std() * b.std(), within)


@pytest.mark.parametrize("count", [300, 5000])
def test_the_mean_over_a_population(count):
    records = weather(count)
    result = mlcf.run(
        lambda wind, heat, cells: chill(wind, heat) + wind / cells,
        population=records,
        levels=[{"cells": 2}, {"cells": 8}],
        costs=[1, 4],
        budget=120,
    )
    assert_fitted(result, np.mean(chill(**records) + records["wind"] / 8), 0.02)


def test_a_small_population_is_run_once_and_gives_its_exact_mean():
    records, calls = weather(25), []

    def rough(wind, heat):
        calls.append(wind)
        return np.sin(100 * wind)

    result = mlcf.run(rough, population=records, costs=[1], budget=500)
    assert "the mean is exact" in " ".join(repr(result).split())
    assert sorted(calls) == sorted(records["wind"])
    assert result.interval() == pytest.approx([np.sin(100 * records["wind"]).mean()] * 2, abs=1e-13)


def test_a_population_gives_every_record_the_same_chance_at_every_place():
    population = Population(np.arange(7.0), repeatable=True)
    orders = np.array([population.sample(9, seed).x[:, 0] for seed in range(280)])
    assert (np.sort(orders) == np.arange(7)).all()
    counts = [np.bincount(place.astype(int)) for place in orders.T]
    assert stats.chisquare(counts, axis=1).pvalue.min() > 1e-3
    first = population.following(population.no_points(), 3, 0)
    both = Points.join([first, population.following(first, 9, 0)])
    assert (both.x == population.following(population.no_points(), 7, 0).x).all()


@pytest.mark.parametrize(
    "more", [{}, {"inputs": {"spread": 2.0}}, {"estimator": {"method": "mlmc"}}]
)
def test_a_simulator_whose_only_randomness_is_its_seed(more):
    def model(seed, steps, spread=2.0):
        return 1 + (1 + 1 / steps) * spread * np.random.default_rng(seed).standard_normal()

    simulator = {"python": model, "seed": True}
    levels = [{"steps": 4}, {"steps": 16}]
    result = mlcf.run(simulator, levels=levels, costs=[1, 10], budget=1000, **more)
    assert abs(result.mean - 1) < 3 * result.std_error
    # The finest level alone would give 0.21.
    assert 0.06 < result.std_error < 0.15


def test_a_random_simulator_of_a_choice_is_not_taken_for_exact():
    def model(soil, seed):
        return SOILS[soil] + np.random.default_rng(seed).standard_normal()

    result = mlcf.run({"python": model, "seed": True}, inputs={"soil": SOIL}, costs=[1], budget=200)
    assert 0.05 < result.std_error < 0.12
    assert abs(result.mean - SOIL_MEAN) < 3 * result.std_error


def test_distributions_of_the_users_own():
    inputs = {
        "x": stats.rv_histogram(([1, 3], [0, 1, 2])),
        "n": stats.rv_discrete(values=([1, 10], [0.9, 0.1])),
    }
    result = mlcf.run(lambda x, n: x * len(range(n)), inputs=inputs, costs=[1], budget=40)
    assert result.mean == pytest.approx(1.25 * 1.9, rel=1e-4)


def test_estimate_takes_words_a_population_and_correlations():
    rng = np.random.default_rng(0)
    soil, x = rng.choice(list(SOILS), 60, p=SOIL["probabilities"]), rng.random(60)
    level = mlcf.Level(list(zip(soil, x, strict=True)), x * [SOILS[it] for it in soil])
    found = mlcf.estimate([level], {"soil": SOIL, "g": 9.81, "x": stats.uniform()})
    assert found.mean == pytest.approx(SOIL_MEAN / 2, abs=1e-4)

    rows = np.column_stack(list(weather(300).values()))
    found = mlcf.estimate([mlcf.Level(rows[:40], chill(*rows[:40].T))], population=rows)
    assert found.mean == pytest.approx(chill(*rows.T).mean(), abs=0.02)

    z = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 30)
    correlations = [{"between": [0, 1], "pearson": 0.5}]
    level = mlcf.Level(z, z.prod(axis=1))
    found = mlcf.estimate([level], [stats.norm()] * 2, correlations=correlations)
    assert (found.mean, found.warnings) == (pytest.approx(0.5), [])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"inputs": {"x": 1.0}}, "all constant"),
        ({"inputs": {"x": [0, 1]}}, "distribution: constant"),
        ({"inputs": {"x": "uniform"}}, "distribution: uniform"),
        ({"inputs": {"x": SOIL}, "estimator": {"method": "mlcf"}}, "needs continuous inputs"),
        ({"inputs": {"x": SOIL}, "population": {"x": [1, 2]}}, "exactly one of"),
        ({"population": {"x": [1.0, np.nan]}}, "record 1"),
        ({"population": "absent.csv"}, "names no file"),
    ],
)
def test_wrong_inputs_are_refused_before_any_run(keys, words):
    with pytest.raises(mlcf.InputError, match=words):
        mlcf.run(lambda x: pytest.fail("ran"), costs=[1], budget=50, **keys)


MODEL = """
def f(layers, soil, x, g=1):
    return g * len(range(layers)) * x * {"NO": 3, "sand": 1}[soil]
"""
STATED = """
inputs:
  layers: {distribution: integer, low: 2, high: 5}
  soil: {distribution: choice, values: [NO, sand], probabilities: [0.25, 0.75]}
  x: {distribution: lognormal, mean: 4, sd: 10%}
  g: 2
"""
REST = "simulator: {python: model.py:f}\ncosts: [1]\nbudget: 40\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "c.yaml").write_text(STATED + REST)
    return tmp_path


def test_check_shows_each_input(folder, capsys):
    assert main(["check", "c.yaml"]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[1:3] == ["layers 3.5 1.118 2 to 5 2 and 5", "soil sand 75%, NO 25%"]
    assert lines[3].startswith("x 4 0.4 0 to inf")
    assert lines[4] == "g 2 0 constant"


def test_a_table_goes_out_and_comes_back_with_its_words(folder, capsys):
    result = mlcf.run("c.yaml", store="results")
    assert main(["export", "c.yaml", "-o", "runs.csv"]) == 0
    rows = list(csv.DictReader((folder / "runs.csv").read_text().splitlines()))
    assert {row["soil"] for row in rows} == {"NO", "sand"}
    assert {row["layers"] for row in rows} == set("2345")
    with (folder / "runs.csv").open("w") as file:
        writer = csv.DictWriter(file, [it for it in rows[0] if it != "g"], extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
    capsys.readouterr()
    assert main(["estimate", "runs.csv", "--campaign", "c.yaml", "--json"]) == 0
    again = json.loads(capsys.readouterr().out)
    assert again["outputs"]["value"]["mean"] == pytest.approx(result.mean) == 2 * 3.5 * 4 * 1.5
    assert (
        main(["suggest", "runs.csv", "--campaign", "c.yaml", "--budget", "50", "-o", "n.csv"]) == 0
    )
    new = list(csv.DictReader((folder / "n.csv").read_text().splitlines()))
    assert len(new) == 10 and {row["soil"] for row in new} <= {"NO", "sand"}
    (folder / "runs.csv").write_text((folder / "runs.csv").read_text().replace("sand", "mud", 1))
    assert main(["estimate", "runs.csv", "--campaign", "c.yaml"]) == 2
    assert "is one of NO, sand" in capsys.readouterr().err


def test_runs_follow_the_records_and_not_their_file(folder):
    rows = [(2 + j % 3, ("NO", "sand")[j % 2], 0.5 + j / 8) for j in range(12)]
    (folder / "c.yaml").write_text("population: records.csv\n" + REST)

    def run(rows, delimiter):
        lines = [delimiter.join(map(str, row)) for row in [("layers", "soil", "x"), *rows]]
        text = "\n".join(lines)
        (folder / "records.csv").write_text(text.replace(".", ",") if delimiter == ";" else text)
        truth = np.mean([n * x * (3 if soil == "NO" else 1) for n, soil, x in rows])
        assert mlcf.run("c.yaml", store="results").mean == pytest.approx(truth)
        return sum(path.read_text().count('"outputs"') for path in folder.rglob("*.jsonl"))

    assert run(rows, ",") == run(rows[::-1], ";") == 12
    assert run([(9, "NO", 9.5), *rows[1:]], ",") > 12


def test_other_correlations_are_other_runs(folder):
    inputs = {"x": stats.norm(), "y": stats.norm()}
    for rho in (0.5, -0.5):
        correlations = [{"between": ["x", "y"], "pearson": rho}]
        keys = {"inputs": inputs, "correlations": correlations, "costs": [1], "budget": 20}
        assert mlcf.run(lambda x, y: x * y, store="results", **keys).mean == pytest.approx(rho)


RARE = {"distribution": "choice", "values": ["usual", "rare"], "probabilities": [0.999, 0.001]}


@pytest.mark.parametrize("aim", [{"budget": 200}, {"tolerance": 1e-3}])
def test_few_combinations_are_all_run(aim):
    result = mlcf.run(
        lambda n, word, cells: n * (1000 if word == "rare" else 1) + n**2 / cells,
        inputs={"n": stats.randint(1, 4), "word": RARE},
        levels=[{"cells": 1}, {"cells": 2}],
        costs=[1, 4],
        **aim,
    )
    assert result.interval() == pytest.approx([2 * 1.999 + 7 / 3] * 2, rel=1e-10)
    assert (result.runs[-1], result.warnings) == (6, [])


def test_a_budget_of_a_whole_population_gives_its_exact_mean():
    records = weather(60)
    result = mlcf.run(chill, population=records, costs=[1], budget=60)
    assert result.interval() == pytest.approx([chill(**records).mean()] * 2, rel=1e-12)


def test_a_rare_word_is_run_or_named():
    inputs = {"x": stats.uniform(), "word": RARE}
    result = mlcf.run(
        lambda x, word: x + 500 * (word == "rare"), inputs=inputs, costs=[1], tolerance=0.05
    )
    lower, upper = result.interval()
    assert lower <= 1 <= upper
    x = np.random.default_rng(0).random(50)
    (warning,) = mlcf.estimate([mlcf.Level([[it, "usual"] for it in x], x)], inputs).warnings
    assert "No run has word = rare, whose probability is 0.1%" in warning


def test_plain_multilevel_monte_carlo_takes_a_population():
    records = weather(300)
    estimator = {"method": "mlmc"}
    result = mlcf.run(chill, population=records, costs=[1], budget=200, estimator=estimator)
    values = chill(**records)
    assert result.std_error == pytest.approx(values.std() / np.sqrt(200), rel=0.25)
    assert abs(result.mean - values.mean()) < 3 * result.std_error


def test_mistakes_in_inputs_and_correlations_come_together(folder):
    (folder / "c.yaml").write_text(
        STATED.replace("sd: 10%", "std: 1, hihg: 9")
        + "correlations:\n  - {between: [x, soyl], pearson: 0.3}\n"
        + "  - {between: [x, layers], spearman: 1.3}\n"
        + REST
    )
    with pytest.raises(mlcf.InputError) as caught:
        mlcf.run("c.yaml")
    assert re.findall(r"Line (\d+): `(\S+)`", str(caught.value)) == [
        ("5", "inputs.x.std"),
        ("5", "inputs.x.hihg"),
        ("8", "correlations[0].between"),
        ("9", "correlations[1].spearman"),
    ]
