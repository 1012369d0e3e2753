"""Commands as the manual gives them, run by a shell that finds this environment's programs."""

import contextlib
import io
import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import mlcf
from mlcf.cli.main import main
from mlcf.results.summary import as_json, as_text


def environment():
    return os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def run(commands, folder):
    done = subprocess.run(
        ["bash", "-ec", commands],
        cwd=folder,
        env=environment(),
        capture_output=True,
        text=True,
        timeout=900,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def run_here(commands, folder):
    """As `run`, with mlcf's own commands in this process, and so without Snakemake."""
    printed = io.StringIO()
    with contextlib.chdir(folder), contextlib.redirect_stdout(printed):
        for command in re.split(r"\n| && ", commands):
            program, *words = shlex.split(command, comments=True)
            if program != "mlcf":
                print(run(command, "."), end="")
            elif words[0] == "run":
                print(campaign_output(*words[1:]))
            else:
                assert main(words) == 0
    return printed.getvalue()


def campaign_output(file, *options):
    """What `mlcf run` prints of its result. The runs are stored where it would store them."""
    dataset = mlcf.run(file, store="results").to_xarray()
    return json.dumps(as_json(dataset)) if "--json" in options else as_text(dataset)
