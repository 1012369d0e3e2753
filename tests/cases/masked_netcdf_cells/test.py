"""Cells that netCDF's own reader masks are missing results, not numbers."""

import json
import subprocess
import sys

import netCDF4
import numpy as np

a = np.random.default_rng(0).random(40)
with netCDF4.Dataset("runs.nc", "w") as file:
    file.createDimension("run", 40)
    file.createVariable("a", "f8", "run")[:] = a
    y = file.createVariable("y", "i2", "run")
    y.scale_factor, y.add_offset = 1e-3, 305.0
    y[:36] = 300 + 10 * a[:36]  # the last four runs never finished

command = [sys.executable, "-m", "mlcf", "estimate", "runs.nc"]
command += ["--campaign", "campaign.yaml", "--json"]
mean = json.loads(subprocess.check_output(command))["outputs"]["y"]["mean"]
assert abs(mean - 305) < 0.05, mean
