"""Commands as the manual gives them, run by a shell that finds this environment's programs."""

import os
import subprocess
import sys
from pathlib import Path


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
