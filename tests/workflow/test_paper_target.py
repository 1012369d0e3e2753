"""The target `paper`, with two replicates of each study. It takes minutes, so CI asks for it."""

import os
import sys

import pytest
import xarray as xr
from workflow.project import LTK_MEAN, ROOT, finished

from mlcf.paper.jobs import PICTURES


@pytest.mark.skipif(not os.environ.get("MLCF_TEST_PAPER"), reason="set MLCF_TEST_PAPER=1")
def test_every_result_is_made(tmp_path):
    words = [sys.executable, "-m", "snakemake", "paper", "-s", ROOT / "Snakefile", "--cores", "2"]
    finished([*words, "--config", "reduced=true"], tmp_path)
    assert {it.stem for it in tmp_path.glob("results/*.png")} >= set(PICTURES)
    study = xr.load_dataset(tmp_path / "results" / "ltk_errors.nc")
    assert abs(study["reference"] - LTK_MEAN) < 5e-4 and study["reference_std_error"] <= 1e-4
    assert study["r_hat"].max() < 1.05 and abs(study["error"].sel({"method": "mlcf"})).max() < 0.1
