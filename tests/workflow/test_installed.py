"""Installed outside the checkout, the package carries its workflow and the paper's campaigns."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
import xarray as xr
from workflow.project import ROOT, finished

# From a long independent run.
LTK_MEAN = 33.3257
TRACKED = (
    "mlcf",
    "workflow",
    "config",
    "stan",
    "pyproject.toml",
    "README.md",
    "LICENSE",
    ".gitignore",
)


def install(source, folder):
    """Into an environment that borrows only the dependencies from this one."""
    venv.create(folder)
    (site,) = folder.glob("lib/*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    pip = [sys.executable, "-m", "pip", "--python", folder / "bin" / "python", "install"]
    subprocess.run([*pip, "-q", "--no-deps", "--no-build-isolation", "-I", source], check=True)
    return folder / "bin" / "mlcf"


@pytest.fixture
def repository(tmp_path, require):
    copy = tmp_path / "repository"
    copy.mkdir()
    for name in TRACKED:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, copy / name)
    git = [require("git"), "-c", "user.name=mlcf", "-c", "user.email=mlcf@localhost"]
    for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "Copy"]):
        subprocess.run([*git, *words], cwd=copy, check=True)
    return copy


def in_empty_folder(mlcf, repository, *words):
    shutil.rmtree(repository)
    empty = repository.with_name("empty")
    empty.mkdir()
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    printed = finished([mlcf, *words, "--cores", "2"], empty, env=environment).stdout
    (log,) = empty.rglob("snakemake.log")
    assert (
        str(Path(mlcf).parents[1]) in log.read_text() and f"{ROOT}/workflow" not in log.read_text()
    )
    return printed, empty / "results"


def test_a_study_from_a_wheel(repository, tmp_path):
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, repository]
    subprocess.run(build, check=True, capture_output=True)
    mlcf = install(next(tmp_path.glob("*.whl")), tmp_path / "environment")
    printed, results = in_empty_folder(mlcf, repository, "study", "ltk", "--replicates", "2")
    study = xr.load_dataset(results / "ltk_errors.nc")
    assert "RMSE over 2 replicates" in printed and (results / "ltk_errors.png").is_file()
    assert abs(study["reference"] - LTK_MEAN) < 5e-4 and study["reference_std_error"] <= 1e-4
    assert study["r_hat"].max() < 1.05 and abs(study["error"].sel({"method": "mlcf"})).max() < 0.1


def test_a_campaign_from_a_git_url(repository, tmp_path):
    mlcf = install(f"git+{repository.as_uri()}", tmp_path / "environment")
    _, results = in_empty_folder(mlcf, repository, "run", "ltk")
    result = xr.load_dataset(results / "ltk_estimate.nc")
    assert abs(result["estimate"] - LTK_MEAN) < 4 * result["std_error"] + 2e-4 < 0.05
