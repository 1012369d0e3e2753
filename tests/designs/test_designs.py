"""Designs and other inputs, against closed forms."""

import json
import pickle

import numpy as np
import pytest
from scipy import stats

import mlcf
from mlcf.cli.main import main
from mlcf.designs.space import Designed
from mlcf.results.page import report_page

NORMAL = {"distribution": "normal", "mean": 0, "sd": 1}
KEYS = {
    "inputs": {"x": NORMAL, "made": {"distribution": "normal", "mean": "size", "sd": 0.3}},
    "design_variables": {"size": {"low": 0, "high": 5}, "alloy": {"values": ["steel", "brass"]}},
    "statistics": {"fails": {"probability": "margin < 0"}},
    "costs": [1],
    "budget": 40,
}
BEST = {"minimize": "price", "subject_to": ["fails < 0.001"]}
SD = np.hypot(0.3, 0.4)


def part(x, made, size, alloy):
    """The margin is normal. Brass is weaker by 0.5, and cheaper by 1."""
    brass = alloy == "brass"
    return {
        "margin": made - 1 - 0.5 * brass + 0.4 * x,
        "price": size + 1 - brass,
        "wear": np.exp(0.3 * x - 0.2 * size),
    }


def fails(size, alloy):
    return stats.norm.cdf(-(size - 1 - 0.5 * (alloy == "brass")) / SD)


def wear(size, mean=0):
    return np.exp(0.3 * mean + 0.045 - 0.2 * size)


def assert_holds(figure, truth, share):
    lower, upper = figure.interval(0.999)
    assert lower <= truth <= upper
    assert np.ptp(figure.interval()) < share * abs(truth)


def names(result):
    return [warning.name for warning in result.warnings]


@pytest.fixture(scope="module")
def best():
    return mlcf.run(part, **KEYS, optimize=BEST)


def test_the_optimum_is_safe_and_near_the_true_one(best):
    assert best.optimum["alloy"] == "brass"
    assert best.optimum["size"] == pytest.approx(1.5 + SD * stats.norm.isf(0.001), rel=0.005)
    assert fails(**best.optimum) < 0.001
    assert best.statistics["fails"].interval()[1] <= 0.001
    assert best["price"].mean == pytest.approx(best.optimum["size"], rel=1e-4)
    assert (best.stop, best.warnings) == ("tolerance", [])


def test_any_design_has_its_means_and_statistics(best):
    there = best.at(size=2, alloy="steel")
    assert_holds(there["wear"], wear(2), 0.01)
    assert_holds(there.statistics["fails"], fails(2, "steel"), 0.2)
    assert there["margin"].sd().value == pytest.approx(SD, rel=0.002)
    assert there.optimum == best.optimum
    assert best["wear"].at(size=2).mean == there.at(alloy="brass")["wear"].mean


def test_a_difference_is_known_better_than_either_design(best):
    change = best.compare({"size": 1}, {"size": 1.05})
    assert_holds(change["wear"], wear(1) - wear(1.05), 0.02)
    assert change["wear"].std_error < best.at(size=1)["wear"].std_error / 5
    # The made size moves with the design, so the margins differ by the same in every run.
    assert change["margin"].mean == pytest.approx(-0.05, abs=1e-4)
    assert change["margin"].sd().value < 1e-3
    assert not change.statistics


def test_the_chance_that_one_design_beats_another():
    result = mlcf.run(
        lambda x, d: (x - d) ** 2,
        inputs={"x": NORMAL},
        design_variables={"d": {"low": -1, "high": 2}},
        costs=[1],
        budget=20,
    )
    beats = result.compare({"d": 0}, {"d": 1}).probability(below=0)
    assert_holds(beats, stats.norm.cdf(0.5), 0.05)


def test_other_inputs_at_a_design(best):
    other = best.under(x=stats.norm(0.5, 1)).at(size=2)
    assert_holds(other["wear"], wear(2, 0.5), 0.01)
    assert other.warnings == []
    tighter = best.under(made={"distribution": "normal", "mean": "size", "sd": 0.1})
    assert tighter["margin"].sd().value == pytest.approx(np.hypot(0.1, 0.4), rel=0.002)


def test_a_design_outside_its_range_is_named(best):
    warning = best.at(size=6).warnings[-1]
    assert warning.name == "far-from-runs"
    assert "size = 6.0 is outside its stated range" in warning


def test_a_stored_result_answers_without_the_simulator(best, tmp_path):
    best.to_xarray().to_netcdf(tmp_path / "part.nc")
    for again in (mlcf.load(tmp_path / "part.nc"), pickle.loads(pickle.dumps(best))):
        assert again.optimum == best.optimum
        assert again.at(size=2).mean == pytest.approx(best.at(size=2).mean)
    page = report_page(best.dataset)
    assert page.count("against size.") == page.count("against alloy.") == 2 * 4


def one_variable(function, **keys):
    ranges = {"d": {"low": 0, "high": 2}}
    keys = {"inputs": {"x": NORMAL}, "design_variables": ranges, "costs": [1], "budget": 30} | keys
    return mlcf.run(function, **keys)


def test_the_nearest_design_is_given_if_none_is_safe():
    result = one_variable(
        lambda x, d: {"price": d, "margin": d + x}, statistics=KEYS["statistics"], optimize=BEST
    )
    assert result.optimum == {"d": pytest.approx(2)}
    assert names(result) == ["no-safe-design"]
    assert "Widen the ranges" in result.warnings[0]


@pytest.mark.parametrize(
    ("statistic", "optimize", "optimum"),
    [
        ({"quantile": 0.9, "of": "y"}, {"minimize": "s"}, 1 - stats.norm.ppf(0.9) / 4),
        ({"sd": "y"}, {"maximize": "size", "subject_to": "s <= 1.5"}, 1),
        ({"probability": "y < 2"}, {"maximize": "size", "subject_to": "s > 50%"}, 2),
        ({"probability": "z > 3"}, {"minimize": "s", "subject_to": "size < 0.5"}, 0.5),
        ({"probability": "z < 3"}, {"minimize": "size", "subject_to": "s > 0.99"}, 1.3263),
    ],
)
def test_any_statistic_may_be_the_objective_or_a_limit(statistic, optimize, optimum):
    def outputs(x, d):
        return {"y": (d - 1) ** 2 + (1 + d / 2) * x, "z": 2 - d + x, "size": d}

    result = one_variable(outputs, statistics={"s": statistic}, optimize=optimize)
    assert result.optimum["d"] == pytest.approx(optimum, abs=0.02)
    assert "no-safe-design" not in names(result)


def test_two_levels_and_a_curve_at_a_design():
    time = np.linspace(0, 1, 20)

    def decay(x, d, cells):
        return {"heat": np.exp(0.2 * x - d * time) * (1 + time / cells**2)}

    levels = {"levels": [{"cells": 2}, {"cells": 10}], "costs": [0.2, 1]}
    result = one_variable(decay, curves={"heat": {}}, **levels)
    exact = np.exp(0.02 - np.outer([1.5, 0.5], time)) * (1 + time / 100)
    for curve, truth in [
        (result.at(d=1.5)["heat"], exact[0]),
        (result.compare({"d": 1.5}, {"d": 0.5})["heat"], exact[0] - exact[1]),
    ]:
        lower, upper = curve.interval(0.999)
        assert np.all((lower - 1e-12 <= truth) & (truth <= upper + 1e-12))
        assert np.ptp(curve.interval(), axis=0).max() < 0.02


def test_a_tolerance_holds_at_every_listed_design():
    listed = {"d": {"values": [0.5, 1, 2]}}
    result = one_variable(
        lambda x, d: np.cos(d * x), design_variables=listed, budget=None, tolerance=0.01
    )
    assert result.stop == "tolerance"
    for d in listed["d"]["values"]:
        assert result.at(d=d).mean == pytest.approx(np.exp(-(d**2) / 2), abs=0.01)
        assert np.ptp(result.at(d=d).interval()) < 0.02


def test_a_table_gives_a_row_for_each_listed_design(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    x = np.random.default_rng(0).normal(size=30)
    rows = [f"{a},{'NO' if j % 2 else 'SE'},{a * a + j % 2}" for j, a in enumerate(x)]
    (tmp_path / "runs.csv").write_text("\n".join(["x,site,y", *rows]))
    (tmp_path / "c.yaml").write_text(
        f"inputs: {{x: {NORMAL}}}\ndesign_variables: {{site: {{values: [NO, SE]}}}}\n"
        "optimize: {minimize: y}"
    )
    assert main(["estimate", "runs.csv", "--campaign", "c.yaml", "--json"]) == 0
    told = json.loads(capsys.readouterr().out)
    assert told["optimum"] == {"site": "SE"}
    means = {row["design"]["site"]: row["outputs"]["y"]["mean"] for row in told["designs"]}
    assert means == pytest.approx({"NO": 2, "SE": 1}, abs=1e-3)


@pytest.mark.parametrize(
    "law",
    [
        {"distribution": "lognormal", "sd": 0.5},
        {"distribution": "weibull", "sd": "20%"},
        {"distribution": "normal", "sd": 1, "low": 0.5},
    ],
)
def test_an_input_follows_the_design_that_its_mean_names(law):
    space = Designed({"t": law | {"mean": "d"}}, {"d": {"low": 1, "high": 3}})
    scores = np.linspace(-3, 3, 7)[:, None]
    moved = space.placed(space.from_scores(scores), np.array([2.7]))
    stated = space.given(np.array([2.7])).from_unit(stats.norm.cdf(scores))
    assert moved == pytest.approx(stated)
    back = space.placed(moved, space.middle, moved[:, 1:])
    assert back == pytest.approx(space.from_scores(scores))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"optimize": BEST | {"subject_to": ["fials < 0.001"]}}, "Did you mean 'fails'"),
        ({"optimize": BEST | {"subject_to": ["sag < 3"]}}, "'sag', which is not a statistic"),
        ({"optimize": {"minimize": "cost"}, "outputs": ["margin"]}, "names 'cost'"),
        ({"optimize": BEST | {"subject_to": ["fails"]}}, "compares a statistic"),
        ({"optimize": BEST | {"subject_to": ["fails < 2"]}}, "below 1"),
        ({"optimize": {"subject_to": ["fails < 0.1"]}}, "exactly one of `minimize`"),
        ({"design_variables": {"x": {"low": 0, "high": 1}}}, "also one of the `inputs`"),
        ({"design_variables": {"size": {"low": 1, "high": 1}}}, "empty range"),
        ({"design_variables": {"size": {"values": []}}}, "should be a list"),
        ({"design_variables": {"size": {"values": ["a", "b"]}}}, "values are not numbers"),
        ({"design_variables": {"size": {"low": 1}}}, "size.high` is missing"),
        ({"design_variables": None, "inputs": {"x": NORMAL}, "optimize": BEST}, "needs `design_v"),
        ({"correlations": [{"between": ["x", "size"], "pearson": 0.5}]}, "Only inputs"),
        ({"estimator": {"method": "mlmc"}}, "default `estimator`"),
    ],
)
def test_a_mistake_is_refused_before_any_run(keys, message):
    calls = []

    def counted(**values):
        calls.append(values)
        return part(**values)

    with pytest.raises(mlcf.InputError, match=message):
        mlcf.run(counted, **KEYS | keys)
    assert not calls


def test_a_wrong_question_is_refused(best):
    for ask, message in [
        (lambda: best.at(sise=1), "Did you mean 'size'"),
        (lambda: best.at(alloy="gold"), "is one of steel, brass"),
        (lambda: best.at(x=1), "use `under`"),
        (lambda: best.under(size=1), "Give its value to `at`"),
        (lambda: best.under(y=1), "not an input"),
        (lambda: best.under(x=NORMAL | {"size": 2}), "shape"),
    ]:
        with pytest.raises(mlcf.InputError, match=message):
            ask()


@pytest.fixture(scope="module")
def wave():
    x = np.random.default_rng(1).normal(size=(40, 2))
    level = mlcf.Level(x, np.sin(x[:, 0]) + np.tanh(x[:, 1]))
    return mlcf.estimate([level], {"a": stats.norm(), "b": stats.norm()})


def test_the_interval_widens_and_then_warns_as_a_distribution_leaves_the_runs(wave):
    each = {mean: wave.under(a=stats.norm(mean, 0.7)) for mean in (0.5, 2, 4)}
    for mean in (0.5, 2):
        assert_holds(each[mean], np.sin(mean) * np.exp(-0.245), np.inf)
    assert each[0.5].std_error < each[2].std_error < each[4].std_error / 10
    assert names(each[0.5]) == []
    assert names(each[4]) == ["far-from-runs"]
    assert "distribution of a " in each[4].warnings[0]


def test_a_prediction_has_a_band_that_widens_away_from_the_runs(wave):
    x = np.random.default_rng(2).uniform(-1.5, 1.5, (200, 2))
    lower, upper = wave.predict_interval(x)
    truth = np.sin(x[:, 0]) + np.tanh(x[:, 1])
    assert np.mean((lower < truth) & (truth < upper)) > 0.92
    assert np.all((lower < wave.predict(x)) & (wave.predict(x) < upper))
    with pytest.warns(UserWarning, match="input b is far"):
        far = wave.predict_interval([[0, 6]])
    assert np.ptp(far) > 10 * np.median(upper - lower)


def test_a_choice_keeps_its_words_under_other_probabilities():
    soil = {"distribution": "choice", "values": ["clay", "sand", "rock"]}
    result = mlcf.run(
        lambda x, soil, g: x + g * ["clay", "sand", "rock"].index(soil),
        inputs={"x": stats.uniform(), "soil": soil, "g": 2},
        costs=[1],
        budget=24,
    )
    assert result.under(soil="rock").mean == pytest.approx(4.5, abs=1e-3)
    other = soil | {"values": ["rock", "clay"], "probabilities": [0.25, 0.75]}
    assert result.under(soil=other).mean == pytest.approx(1.5, abs=1e-3)
    with pytest.raises(mlcf.InputError, match="say nothing of other values"):
        result.under(g=3)
    with pytest.warns(UserWarning, match="input x is outside its stated range"):
        result.predict([[1.01, "clay"]])


def test_a_few_drawn_runs_of_a_random_simulator_do_not_shift_the_mean_at_a_design():
    def noisy(x, d, seed):
        return d + 0.6 * x + 0.8 * np.random.default_rng(seed).normal()

    result = one_variable({"python": noisy, "seed": True}, budget=120)
    assert_holds(result.at(d=1), 1, 1)
    assert result.at(d=1).mean == pytest.approx(1, abs=0.2)
