"""What a study's result holds."""

import json

import numpy as np
import pytest
import yaml
from workflow.project import Project, true_mean

from mlcf.campaign.paths import StudyFiles, replicates_of
from mlcf.campaign.snapshot import take_snapshot

PLAIN = {"method": "mlmc"}
METHODS = {
    "auto": {},
    "optimal": {"estimator": {"method": "mlcf"}, "sizes": "mlcf"},
    "mlmc": {"estimator": PLAIN, "sizes": [[30, 4], [60, 8]]},
    "lhs": {"estimator": PLAIN, "sizes": [[30, 4], [60, 8]], "design": "lhs"},
    "mc": {"estimator": PLAIN, "sizes": [[12], [25]], "label": "Monte Carlo"},
}


def test_methods_budgets_and_replicates(project):
    study = {
        "budgets": [50, 100],
        "replicates": 3,
        "methods": METHODS,
        "reference": {"points": 200},
    }
    project.set(study=study, units={"value": "m"}, cost_unit="h").mlcf("study", "--cores", 2)
    found = project.result("errors.nc")
    assert dict(found["error"].sizes) == {"method": 5, "budget": 2, "replicate": 3}
    assert found["error"].equals(found["estimate"] - found["reference"])
    assert abs(found["reference"] - true_mean(16)) < 4 * found["reference_std_error"] < 0.01
    assert (found["cost"] <= found["budget"]).all() and (
        found["cost"] > 0.9 * found["budget"]
    ).all()
    assert found["error"].units == "m" and found["budget"].units == "h"
    assert json.loads(found.config)["study"]["replicates"] == 3 and "numpy" in found.versions
    assert len(np.unique(found["estimate"])) == 30 and not project.repeats
    assert found["sizes"].sel({"method": "mc", "budget": 100})[0].values.tolist() == [0, 25]

    plan = yaml.safe_load(next(project.home.glob("study/plan_*.yaml")).read_text())
    sizes = found["sizes"].sel({"method": "optimal"}).isel(replicate=0).values.tolist()
    assert plan["methods"]["optimal"]["sizes"] == sizes
    rmse = (found["error"] ** 2).mean(["replicate", "budget"]) ** 0.5
    assert rmse.sel({"method": "auto"}) < 0.3 * rmse.sel({"method": "mlmc"})


def test_defaults_measured_costs_and_several_outputs(project):
    project.trouble("time.sleep(cells / 4000); value = {'a': value, 'b': -value}")
    project.set(costs=None, budget=0.4).mlcf("study", "--replicates", 1, "--cores", 2)
    found = project.result("errors.nc")
    assert list(found["method"]) == ["auto", "mlcf-optimal", "mlmc"]
    assert found["error"].dims == ("method", "budget", "replicate", "output")
    assert found["reference"].values == pytest.approx(true_mean(16) * np.array([1, -1]), rel=0.01)
    assert (found["run_cost"] >= [0.001, 0.004]).all() and found["budget"].units == "s"


def test_replicates_keep_their_jobs_as_more_are_added(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file, before = Project(tmp_path).file, []
    for count in (2, 12, 30, 50):
        files = StudyFiles(take_snapshot(file, "study", count))
        groups = files.groups()
        assert [it for group in groups for it in replicates_of(group)] == list(
            map(str, range(count))
        )
        assert groups[: len(before)] == before
        for group in (before := groups):
            files.fit(group).parent.mkdir(parents=True, exist_ok=True)
    assert len(groups) < 25
