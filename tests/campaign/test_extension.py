"""A changed campaign reuses every run that still applies."""

import numpy as np
import pytest
import yaml
from workflow.project import MLMC, PAPER, POSTERIOR, SIMULATOR, covers, listed, true_mean

from mlcf.cli.main import main
from mlcf.core.errors import CampaignError, InputError

RULES = pytest.mark.parametrize("rule", [{}, PAPER, MLMC], ids=["adaptive", "mlcf", "mlmc"])
SOURCES = pytest.mark.parametrize("source", [{}, POSTERIOR], ids=["stated", "posterior"])
THREE_LEVELS = {"levels": [{"cells": 4}, {"cells": 16}, {"cells": 64}], "costs": [1, 4, 16]}


def uses_each_call_once(project, result):
    return not project.repeats and int(result["runs"].sum()) == len(project.calls)


@RULES
@SOURCES
def test_a_larger_budget_adds_to_the_runs(project, rule, source):
    first = project.set(**rule, **source).estimate()
    assert 100 < first.cost <= 150
    second = project.set(budget=400).drive()
    assert 280 < second.cost <= 400 and second.cost == second["runs"].values @ [1, 4]
    assert uses_each_call_once(project, second) and covers(second, true_mean(16))
    (sentence,) = listed(second, "history")
    assert "150.0 to 400.0" in sentence and f"reused: {int(first['runs'].sum())}." in sentence


@RULES
def test_an_added_level_moves_the_target(project, rule):
    project.set(**rule).estimate()
    result = project.set(**THREE_LEVELS, budget=500).estimate()
    assert uses_each_call_once(project, result) and covers(result, true_mean(64))
    assert result["runs"][2] >= 2 and result.cost <= 500


@RULES
def test_levels_come_and_go(project, rule):
    whole = project.set(**rule, **THREE_LEVELS, budget=400).estimate()
    for cells, costs in [([4, 64], [1, 16]), ([2, 4, 16], [0.5, 1, 4]), ([16], [4])]:
        result = project.set(levels=[{"cells": it} for it in cells], costs=costs).estimate()
        assert covers(result, true_mean(cells[-1]))
    again = project.set(**THREE_LEVELS).estimate()
    assert not project.repeats and (again["runs"] >= whole["runs"]).all()
    assert covers(again, true_mean(64))


@RULES
def test_a_level_with_no_budget_left_is_refused(project, rule):
    project.set(**rule, budget=200).estimate()
    with pytest.raises(InputError, match=r"`budget` is used up.*to \d+"):
        project.set(**THREE_LEVELS).estimate()
    assert covers(project.set(budget=400).estimate(), true_mean(64))


def test_a_smaller_budget_keeps_every_run(project):
    first = project.estimate()
    second = project.set(budget=60).estimate()
    assert second["estimate"] == first["estimate"] and uses_each_call_once(project, second)
    assert "more than the present budget" in listed(second, "history")[-1]


def test_another_estimator_makes_no_run(project):
    first = project.set(**MLMC).estimate()
    for method in ("auto", "mlcf", "mlcf-split", "mlbq"):
        result = project.set(estimator={"method": method}).estimate()
        assert result.method == method and result["estimate"] != first["estimate"]
        assert (result["runs"] == first["runs"]).all()
    assert uses_each_call_once(project, result)


def test_a_plain_mean_leaves_chosen_points_out(project):
    project.estimate()
    result = project.set(**MLMC).estimate()
    assert not project.repeats and result.cost <= 150 and covers(result, true_mean(16))


@pytest.mark.parametrize("rule", [{}, MLMC], ids=["adaptive", "mlmc"])
def test_a_tighter_tolerance_reuses_every_run(project, rule):
    for tolerance in (0.2, 0.05 if rule else 0.002):
        result = project.set(**rule, budget=None, tolerance=tolerance).estimate()
        assert result.stop == "tolerance" and result["upper"] - result["estimate"] <= tolerance
        assert uses_each_call_once(project, result) and covers(result, true_mean(16))


@RULES
def test_a_budget_that_comes_first_is_said(project, rule):
    result = project.set(**rule, relative_tolerance=1e-14).estimate()
    assert result.stop == "budget" and result.cost <= 150
    assert "tolerance is not met" in listed(result, "warnings")[0]


@pytest.mark.parametrize("rule", [{}, MLMC], ids=["adaptive", "mlmc"])
def test_an_unreachable_tolerance_is_forecast(project, rule):
    project.trouble("value += math.sin(1e6 * x)")
    result = project.set(**rule, budget=None, tolerance=1e-7).estimate()
    assert result.stop == "unreachable" and result.forecast > 1e9 and len(project.calls) < 5000


@pytest.mark.parametrize("design", ["sobol", "lhs"])
def test_a_design_is_extended_with_new_points(project, design):
    iid = type(project)(project.folder / "iid", **MLMC, budget=2000).estimate()
    project.set(estimator={"method": "mlmc"}, plan={"design": design}, budget=1000).estimate()
    result = project.set(budget=2000).estimate()
    assert uses_each_call_once(project, result) and covers(result, true_mean(16))
    assert abs(result["estimate"] - true_mean(16)) < iid["std_error"]


def test_the_order_and_spelling_of_inputs_do_not_matter(project):
    first = project.estimate()
    x, y = project.keys["inputs"].values()
    second = project.set(inputs={"y": y, "x": x | {"sd": 1.0}}).estimate()
    assert uses_each_call_once(project, second)
    assert abs(second["estimate"] - first["estimate"]) < first["std_error"]


def test_another_distribution_shares_no_run(project):
    project.estimate()
    y = {"distribution": "uniform", "low": 1, "high": 2}
    result = project.set(inputs=project.keys["inputs"] | {"y": y}).estimate()
    assert covers(result, np.exp(1 / 8) * (2.5 + (2.5 + 23 / 12) / 256))


def test_an_edit_never_mixes_runs_and_loses_none(project):
    first = project.estimate()
    count = len(project.calls)
    project.edit_simulator(2)
    doubled = project.estimate()
    assert doubled["estimate"] == 2 * first["estimate"] and len(project.calls) == 2 * count
    assert "edited (model.py)" in listed(doubled, "history")[0]
    (project.folder / "model.py").write_text(SIMULATOR)
    assert project.estimate()["estimate"] == first["estimate"] and len(project.calls) == 2 * count


def test_a_listed_file_is_part_of_the_simulator(project, monkeypatch):
    monkeypatch.chdir(project.folder)
    (project.folder / "mesh.dat").write_text("1")
    first = project.set_simulator(depends_on=["mesh.dat"]).estimate()
    count = len(project.calls)
    (project.folder / "mesh.dat").write_text("2")
    project.estimate()
    assert len(project.calls) == 2 * count

    (project.folder / "mesh.dat").write_text("2 # a comment")
    assert main(["harmless", "case.yaml"]) == 0
    result = project.estimate()
    assert len(project.calls) == 2 * count and result["estimate"] == first["estimate"]
    assert "declared harmless" in listed(result, "history")[-1]


def test_an_edit_on_the_way_stops_the_campaign(project):
    project.trouble("if cells == 16: time.sleep(0.05); open(__file__, 'a').write('#')")
    with pytest.raises(CampaignError, match=r"changed while it ran \(model.py\)"):
        project.estimate()


@RULES
def test_seconds_are_measured(project, rule):
    project.trouble("time.sleep(cells / 2000)")
    result = project.set(**rule, costs=None, budget=1.0).drive()
    assert result.cost_unit == "s" and (result["run_seconds"] >= [0.002, 0.008]).all()
    assert result.cost == pytest.approx(float(result["runs"] @ result["run_seconds"]))
    assert covers(result, true_mean(16), slack=3)


def test_the_plan_can_be_read(project):
    project.set(**MLMC, budget=1000).drive()
    pilot, plan = (
        yaml.safe_load(it.read_text()) for it in sorted(project.home.rglob("plan.yaml"))[:2]
    )
    assert pilot["new_points"] == [6, 6] and pilot["new_runs"] == [12, 6]
    assert plan["costs"] == [1, 4] and min(plan["measured_seconds"]) > 0
    assert min(plan["term_norms"]["value"]) > 0
    # MLMC's rule gives the fine term too few points to add to its pilot.
    assert plan["term_variances"]["value"][1] < 0.01 * plan["term_variances"]["value"][0]
    assert 995 <= np.dot(np.add(plan["new_points"], 6), [1, 5]) <= 1000


def test_a_coupled_pair_shares_its_seed(project):
    noisy = (
        "import random\ndef f(x, y, cells, seed): return random.Random(seed).gauss() + 1 / cells"
    )
    (project.folder / "model.py").write_text(noisy)
    result = project.set(**MLMC).set_simulator(seed=True).estimate()
    assert result["term_variance"][1] < 1e-20 < 0.5 < result["term_variance"][0]


def test_other_outputs_need_no_run(project):
    project.trouble("value = {'a': value, 'b': -value}")
    first = project.set_simulator(outputs=["a"]).estimate()
    both = project.set_simulator(outputs=["b", "a"]).estimate()
    assert list(both["output"]) == ["b", "a"] and uses_each_call_once(project, both)
    assert both["estimate"].values == pytest.approx(float(first["estimate"][0]) * np.array([-1, 1]))


def test_a_bad_chain_is_reported(project):
    funnel = "parameters { real y; real x; } model { y ~ normal(0, 6); x ~ normal(0, exp(y)); }"
    (project.folder / "model.stan").write_text(funnel)
    (project.folder / "model.py").write_text("def f(x, y, cells): return y")
    result = project.set(**MLMC, **POSTERIOR).estimate()
    assert result["divergences"] > 0 and result["ess"].min() < 100 and result["r_hat"].max() > 1
    assert any("divergence" in warning for warning in listed(result, "warnings"))


def test_further_chains_are_sampled_as_needed(project):
    result = project.set(**MLMC, **POSTERIOR).set(budget=1500).estimate()
    assert len(list(project.home.rglob("chain_*.npz"))) > 2 and covers(result, true_mean(16))
