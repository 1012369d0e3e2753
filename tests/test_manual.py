"""The README's and the manual's commands work, and their references are whole."""

import re
import sys
import zipfile

import pytest
import xarray as xr
from examples.manual import DOCS, commands, write_files
from examples.shell import run
from workflow.project import ROOT, finished

PAGES = [*ROOT.glob("*.md"), *DOCS.rglob("*.md"), *ROOT.glob("[cer]*/README.md")]


def test_the_readme(tmp_path):
    write_files("../README.md", tmp_path)
    assert "tolerance" in run(commands("../README.md")[-1], tmp_path)
    result = xr.load_dataset(tmp_path / "results" / "beam_estimate.nc")
    # E load × E length³ × E 1/stiffness / 3, less the midpoint rule's error.
    exact = 1000 * 8.02 * 2.718281828459045 ** (0.005 - 16.8) / 3 * (1 - 1 / (4 * 256**2))
    assert abs(result["estimate"] - exact) < 1e-8

    snakemake = [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile"]
    finished([*snakemake, "results/beam_estimate.nc", "--report", "report.zip"], tmp_path)
    with zipfile.ZipFile(tmp_path / "report.zip") as report:
        assert any(name.endswith("beam_report.html") for name in report.namelist())
        assert b"The report of the campaign" in report.read("report/report.html")


def test_the_tutorial(tmp_path):
    write_files("tutorial.md", tmp_path)
    assert "is finished" in run("\n".join(commands("tutorial.md")), tmp_path)
    code = re.findall(r"(?ms)^\n```python\n(.*?)^```", (DOCS / "tutorial.md").read_text())
    assert "temperature" in finished([sys.executable, "-c", *code], tmp_path).stdout
    assert (tmp_path / "results" / "refit" / "cooling_estimate.nc").is_file()


def test_the_study(tmp_path):
    write_files("campaigns.md", tmp_path)
    assert "RMSE over 2 replicates" in run("\n".join(commands("campaigns.md")), tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for file, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert heading in [
                re.sub(r"[^\w -]", "", it).lower().replace(" ", "-") for it in titles
            ]
