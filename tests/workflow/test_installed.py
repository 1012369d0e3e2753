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
from workflow.project import LTK_MEAN, ROOT, finished

TRACKED = (
    "mlcf",
    "workflow",
    "profiles",
    "config",
    "stan",
    "docs",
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
    finished([mlcf, *words, "--cores", "2"], empty, env=environment)
    (log,) = empty.rglob("snakemake.log")
    assert (
        str(Path(mlcf).parents[1]) in log.read_text() and f"{ROOT}/workflow" not in log.read_text()
    )
    return empty / "results"


def test_a_campaign_from_a_wheel(repository, tmp_path):
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, repository]
    subprocess.run(build, check=True, capture_output=True)
    mlcf = install(next(tmp_path.glob("*.whl")), tmp_path / "environment")
    results = in_empty_folder(mlcf, repository, "run", "ltk")
    result = xr.load_dataset(results / "ltk_estimate.nc")
    assert abs(result["estimate"] - LTK_MEAN) < 4 * result["std_error"] + 2e-4 < 0.05


def test_a_git_url_gives_the_workflow_and_its_profiles(repository, tmp_path):
    mlcf = install(f"git+{repository.as_uri()}", tmp_path / "environment")
    shutil.rmtree(repository)
    printed = finished([mlcf, "study", "ltk", "--profile", "slurm", "--dry-run"], tmp_path)
    assert "study_result" in printed.stdout
    assert printed.stderr.count(f"{tmp_path}/environment/lib") >= 1
