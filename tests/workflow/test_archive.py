"""An archive gives the same numbers elsewhere, with no simulator."""

import json
import shutil
import sys
import zipfile

import pytest
import xarray as xr
from workflow.project import MLMC, POSTERIOR, finished

from mlcf.cli.main import main


def test_a_campaign_and_its_study(project, tmp_path):
    (project.folder / "truth.py").write_text("def mean(cells): return 1.7")
    study = {"budgets": [60], "reference": {"python": "truth.py:mean"}}
    project.set(**POSTERIOR, study=study).mlcf("study", "--replicates", 1)
    project.drive()
    project.snakemake("archive.zip")
    results = {suffix: project.result(suffix) for suffix in ("estimate.nc", "errors.nc")}
    assert results["errors.nc"]["reference"] == 1.7 and len(results["errors.nc"]["replicate"]) == 1
    empty = tmp_path / "empty"
    empty.mkdir()
    shutil.move(project.folder / "results" / "case_archive.zip", empty)
    shutil.rmtree(project.folder)

    mlcf = [sys.executable, "-m", "mlcf"]
    assert "archived numbers" in finished([*mlcf, "refit", "case_archive.zip"], empty).stderr
    for suffix, result in results.items():
        again = xr.load_dataset(empty / "results" / "refit" / f"case_{suffix}")
        assert again[["estimate", "std_error"]].equals(result[["estimate", "std_error"]])

    shutil.unpack_archive(empty / "case_archive.zip", empty)
    manifest = json.loads((empty / "manifest.json").read_text())
    sources = {name for name in manifest["sha256"] if name.startswith("source/")}
    assert sources == {f"source/{it}" for it in ("case.yaml", "model.py", "model.stan", "truth.py")}
    printed = finished([*mlcf, "run", manifest["campaign_file"], "--json"], empty).stdout
    assert json.loads(printed)["outputs"]["value"]["mean"] == results["estimate.nc"]["estimate"]
    assert not (empty / "source" / "calls").exists()


@pytest.fixture
def archive(project, monkeypatch):
    project.set(**MLMC).drive()
    monkeypatch.chdir(project.folder)
    assert main(["archive", "case.yaml"]) == 0
    return project.folder / "results" / "case_archive.zip"


def rewritten(archive, change):
    with zipfile.ZipFile(archive) as file:
        members = {name: change(name, file.read(name)) for name in file.namelist()}
    with zipfile.ZipFile(archive, "w") as file:
        for name, content in members.items():
            if content is not None:
                file.writestr(name, content)


def test_damage_is_named(archive, capsys):
    whole, half = archive.read_bytes(), archive.stat().st_size // 2
    damages = [
        lambda: archive.write_bytes(whole[:half]),
        lambda: archive.write_bytes(whole[:half] + bytes(200) + whole[half + 200 :]),
        lambda: archive.write_bytes(b""),
        lambda: rewritten(archive, lambda name, it: it.replace(b'"value":1.', b'"value":2.')),
        lambda: rewritten(archive, lambda name, it: None if name.endswith(".jsonl") else it),
        lambda: rewritten(archive, lambda name, it: b"[]" if name == "manifest.json" else it),
    ]
    for damage in damages:
        archive.write_bytes(whole)
        damage()
        assert main(["refit", str(archive)]) == 2
        assert "case_archive.zip is damaged" in capsys.readouterr().err


def test_a_stale_result_is_not_archived(archive, project, capsys):
    project.edit_simulator(2)
    assert main(["archive", "case.yaml"]) == 2
    assert "up to date" in capsys.readouterr().err and main(["refit", str(archive)]) == 0
