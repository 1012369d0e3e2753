"""Files and campaigns as users have them. Each folder here is one case.

A case is a `test.py` that must run to its end, or a `case.json` with these keys:

command        what follows `mlcf`, in a copy of the folder
means, within  the true means, and the relative error allowed
or_names       a refusal or warning that matches this is right too; without `means`, only that is
never_warns    a warning that matches this is false
"""

import json
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

import mlcf
from mlcf.cli.main import main
from mlcf.cli.results import print_result
from mlcf.core.errors import MlcfError

FOLDERS = sorted(path.parent for path in Path(__file__).parent.glob("*/case.json"))
SCRIPTS = sorted(Path(__file__).parent.glob("*/test.py"))


def answer(words, capsys):
    """The command's JSON, or its refusal. A campaign runs in this process, without Snakemake."""
    if words[0] == "run":
        try:
            print_result(mlcf.run(words[1]).to_xarray(), True)
        except MlcfError as error:
            return None, str(error)
    elif main([*words, "--json"]):
        return None, capsys.readouterr().err
    return json.loads(capsys.readouterr().out), None


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_case(folder, tmp_path, monkeypatch, capsys):
    case = json.loads((folder / "case.json").read_text())
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "case"))
    result, refusal = answer(shlex.split(case["command"]), capsys)
    said = refusal or " ".join(result["warnings"])
    if "or_names" in case and re.search(case["or_names"], said, re.IGNORECASE):
        return
    assert refusal is None
    assert "means" in case, "accepted in silence"
    means = [output["mean"] for output in result["outputs"].values()]
    means += [mean for curve in result.get("curves", {}).values() for mean in curve["mean"]]
    assert means == pytest.approx(case["means"], rel=case["within"], abs=0)
    assert not re.search(case.get("never_warns", "$^."), said, re.IGNORECASE)


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.parent.name)
def test_script(script, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(script.parent, tmp_path / "case"))
    runpy.run_path("test.py", run_name="__main__")
