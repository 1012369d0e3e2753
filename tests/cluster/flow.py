"""The simulator of docs/clusters.md. It records each call, and once waits to be cancelled."""

import json
import math
import os
import time
from pathlib import Path


def drag(speed, cells):
    calls, waiting = Path("calls.jsonl"), Path("waiting")
    job = os.environ.get("SLURM_JOB_ID")
    call = {"speed": speed, "cells": cells, "job": job, "threads": os.environ["OMP_NUM_THREADS"]}
    with calls.open("a") as file:
        file.write(json.dumps(call) + "\n")
    if job and not waiting.exists() and calls.read_text().count(f'"job": "{job}"') == 3:
        waiting.write_text(job)
        time.sleep(600)
    return math.exp(speed * (1 + 1 / cells**2))
