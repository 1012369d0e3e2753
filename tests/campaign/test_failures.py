"""Runs that crash, hang, or give NaN or garbage."""

import json
from collections import Counter

import pytest
from workflow.project import MLMC, covers, listed, true_mean

from mlcf.core.errors import CampaignError

FAULTS = {
    "raises": ("raise ValueError('mesh is tangled')", "mesh is tangled"),
    "crashes": ("os.abort()", "signal"),
    "hangs": ("time.sleep(600)", "second"),
    "nan": ("value = math.nan", "nan"),
    "garbage": ("value = 'oops'", "oops"),
}
# About one run in 25, whatever the level and wherever the point.
SOMETIMES = "if int(abs(x) * 1e9 + cells) % 25 == 0:"


@pytest.mark.parametrize("fault", FAULTS)
def test_a_failed_run_is_retried_kept_and_counted(project, fault):
    code, words = FAULTS[fault]
    project.trouble(f"{SOMETIMES} print('last words'); {code}")
    result = project.set(**MLMC).set_simulator(timeout=1 if fault == "hangs" else 60).estimate()
    failed, counts = int(result["failed"].sum()), Counter(project.calls)
    assert 0 < failed == project.repeats and max(counts.values()) == 2
    assert int(result["runs"].sum()) == len(counts) and covers(result, true_mean(16))
    assert any("can bias the result" in warning for warning in listed(result, "warnings"))
    failure = listed(result, "failures")[0]
    cells, (x, y) = (4, 16)[failure["level"]], failure["inputs"].values()
    assert counts[f"{cells} {x!r} {y!r}"] == 2
    assert words in failure["message"].lower() and "last words" in failure["log"]


def test_the_default_planner_goes_on_past_failures(project):
    result = project.trouble(f"{SOMETIMES} value = math.nan").set(budget=300).drive()
    assert result["failed"].sum() > 0 and result.cost <= 300 and covers(result, true_mean(16))


def test_a_retry_that_succeeds_is_no_failure(project):
    project.trouble("assert (HERE / 'calls').read_text().count(f'{cells} {x!r}') > 2")
    result = project.set(**MLMC).set_simulator(retries=2).estimate()
    assert result["failed"].sum() == 0 and len(project.calls) == 3 * result["runs"].sum()


@pytest.mark.parametrize("rule", [{}, MLMC], ids=["adaptive", "mlmc"])
@pytest.mark.parametrize("where", ["True", "cells == 16"])
def test_first_runs_that_all_fail_stop_it_until_the_cause_is_gone(project, rule, where):
    project.set(**rule, budget=1000).trouble(f"if {where}: raise OSError('no licence')")
    with pytest.raises(CampaignError, match=r"(?s)failed.*no licence"):
        project.estimate()
    assert len(project.calls) < 100
    result = project.trouble("").estimate()
    assert result["failed"].sum() == 0 and covers(result, true_mean(16))


def test_too_many_failures_stop_it_unless_they_are_allowed(project):
    project.set(**MLMC, budget=5000).trouble("if y < 0.3: raise OSError('diverged')")
    with pytest.raises(CampaignError, match=r"(?s)max_failed_share` allows 10%.*diverged"):
        project.set_simulator(retries=0).drive()
    assert len(project.calls) < 300
    result = project.set_simulator(max_failed_share=0.5).drive()
    assert not project.repeats and 0.25 < result["failed"].sum() / result["runs"].sum() < 0.35


def test_a_longer_time_limit_tries_slow_runs_again(project):
    project.set(**MLMC).trouble(f"{SOMETIMES} time.sleep(0.7)")
    first = project.set_simulator(timeout=0.5, retries=0).estimate()
    second = project.set_simulator(timeout=60).estimate()
    assert project.repeats == first["failed"].sum() > 0 == second["failed"].sum()


def test_a_line_cut_short_is_a_run_in_flight(project):
    first = project.set(**MLMC).drive()
    segment = max(project.home.rglob("*.jsonl"), key=lambda path: path.stat().st_size)
    lines = segment.read_text().splitlines()
    assert json.loads(lines[0])["format_version"] == 1
    assert {"inputs", "outputs", "seconds", "status"} <= set(json.loads(lines[-1]))
    segment.write_text("\n".join(lines)[:-9])
    assert project.drive()["estimate"] == first["estimate"] and project.repeats == 1


def test_runs_of_a_later_format_are_refused(project):
    project.set(**MLMC).estimate()
    segment = next(project.home.rglob("*.jsonl"))
    segment.write_text(segment.read_text().replace('"format_version":1', '"format_version":2'))
    with pytest.raises(ValueError, match="Upgrade mlcf"):
        project.estimate()
