"""Every example of the manual runs, prints about what its page shows, and is right.

With MLCF_REFRESH=1, as in `make manual`, the pages get today's outputs.
"""

import json
import os
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from examples.manual import DOCS, write_files
from examples.shell import run_here
from manual.reader import disagreement, follow
from scipy import integrate, stats
from simulators.serving import serving
from workflow.forked import Forked

ROOT = DOCS.parent
PAGES = {
    page.stem.lower(): page
    for page in [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
    # tests/workflow/test_paper_target.py runs the paper's commands.
    if re.search("(?m)^```(sh|python)", page.read_text()) and page.name != "paper.md"
}


@pytest.mark.parametrize("name", PAGES)
def test_page(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if name == "results":
        write_files("tables.md", tmp_path)
    if name == "variational":
        Path("stan").symlink_to(ROOT / "stan")
    done = follow(PAGES[name].read_text(), workflow=name in ("tutorial", "campaigns"))
    if os.environ.get("MLCF_REFRESH"):
        PAGES[name].write_text(done.page)
    else:
        for shown, printed in done.outputs:
            assert disagreement(shown, printed) is None, f"Run `make manual`.\n{printed}"
    assert done.printed
    if check := globals().get(f"check_{name}"):
        check(done)


def test_an_outdated_output_is_noticed():
    shown = "output    mean  95% interval\nsag     13.44  13.43 to 13.45\n"
    assert disagreement(shown, shown.replace("13.44", "13.47")) is None
    assert disagreement(shown, shown.replace("13.44", "17.44"))
    assert disagreement(shown, "Error: there is no such file\n")


def row(printed, label):
    """The numbers of the first row that starts with this label."""
    line = re.search(rf"(?m)^{label}.*?  (.*)", printed)[1]
    return [float(it) for it in re.findall(r"-?\d[\d.]*(?:e[+-]?\d+)?", line)]


def covers(result, exact):
    lower, upper = result.interval()
    return lower <= exact <= upper


def check_readme(done):
    # E load × E length³ × E 1/stiffness / 3, with no mesh.
    exact = 1000 * 8.02 / 3 * stats.norm(200, 15).expect(lambda k: 1 / k, lb=80, ub=320)
    result = done.names["result"]
    assert covers(result, exact) and np.ptp(result.interval()) < 0.02
    assert f"the exact {exact:.5f}" in done.page


def check_tutorial(done):
    assert "is finished" in done.printed[2] and "temperature" in done.printed[3]
    assert Path("results/refit/cooling_estimate.nc").is_file()
    rate = stats.lognorm(np.log(1.04) ** 0.5, scale=1.04**-0.5)
    exact = 20 + 280 * rate.expect(lambda r: np.exp(-r), ub=20)
    stored = xr.load_dataset("results/cooling_estimate.nc").isel(output=0)
    assert abs(stored["estimate"] - exact) < 0.1
    assert exact - 0.2 < stored["lower"] <= exact <= stored["upper"] < exact + 0.2

    words = ["-s", ROOT / "Snakefile", "results/cooling_estimate.nc", "--report", "report.zip"]
    with Forked("snakemake", words, ".") as process:
        process.finished()
    with zipfile.ZipFile("report.zip") as report:
        assert any(name.endswith("cooling_report.html") for name in report.namelist())
        assert b"The report of the campaign" in report.read("report/report.html")


def check_campaigns(done):
    assert "RMSE over 2 replicates" in done.printed[0]


def check_simulators(done):
    for printed, output in zip(done.printed, ("remaining", "value", "final"), strict=True):
        values = row(printed, output)
        assert len(set(values)) == len(values) > 1
        assert values[-2] == pytest.approx(values[-1], rel=0.3)

    campaign = Path("server.yaml")
    with serving() as url:
        campaign.write_text(campaign.read_text().replace("http://localhost:4242", url))
        printed = run_here("mlcf check server.yaml", ".")
    remaining, lost = row(printed, "remaining"), row(printed, "lost")
    assert remaining[0] < remaining[1]
    assert remaining[0] + lost[0] == pytest.approx(remaining[1] + lost[1], rel=1e-4)


def check_inputs(done):
    assert done.names["result"].mean == pytest.approx(6, abs=1e-3)


def check_posteriors(done):
    # The rate's posterior is a gamma distribution.
    exact = stats.gamma(9, scale=1 / 6).expect(lambda rate: (1 + rate / 64) ** -64)
    assert row(done.printed[0], "value")[0] == pytest.approx(exact, abs=1e-3)


def check_failure(done):
    result = done.names["result"]
    # From two million Sobol points of the finest level.
    exact = {"fails": (0.000742, 0.1), "worst": (0.032685, 0.01), "spread": (0.0036314, 0.01)}
    for name, (value, share) in exact.items():
        assert result.statistics[name].value == pytest.approx(value, rel=share)
    assert result.stop == "tolerance" and sum(result.runs) < 150


def check_curves(done):
    height = done.names["height"]
    exact = [3 * stats.uniform(1, 1).expect(lambda r, t=t: np.exp(-r * t)) for t in height.at]
    assert height.mean == pytest.approx(exact, abs=2e-3)
    assert "height at time = 0.5" in done.printed[0]


def check_tables(done):
    assert Path("beam.html").is_file()
    for rows in (pd.read_csv("next.csv"), pd.read_excel("pilot.xlsx")):
        assert len(rows) and rows.deflection.isna().all()
    campaign, table = re.findall(r"(?m)^output +mean.*\n.*", done.printed[-1])
    assert campaign == table


def check_results(done):
    found = json.loads(done.printed[0].strip().splitlines()[-1])
    lower, upper = found["outputs"]["deflection"]["interval"]
    # The table holds load × length³ / 30,000, times 1 − 1 / (4 cells²) for 9 and 27 cells.
    assert lower < 1000 * 8.02 / 3e4 * (1 - 1 / 2916) < upper
    assert done.printed[0].split()[7] in Path("beam.html").read_text(encoding="utf-8")
    assert all(f"`{key}`" in done.page for key in found)


def check_warnings(done):
    assert "failed-runs" in done.printed[0] and "crashed" in done.printed[1]


def check_python(done):
    names = done.names
    density = names["inputs"][0].pdf
    mean = integrate.dblquad(lambda u, z: (1 + (z + u) / 64) ** 64 * density(z), -2, 2, 0, 1)[0]
    assert covers(names["result"], mean)
    assert covers(names["posterior"], np.pi / 2 / np.sinh(np.pi / 2))
    assert names["lower"] < 1000 * 8.02 / 3e4 * (1 - 1 / 1024) < names["upper"]
