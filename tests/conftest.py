import os
import shutil

import pytest

# Tests run side by side, and threads would change the last digits of a fit.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Without a config, SLURM's clients search the network for a controller at every Snakemake start.
os.environ.setdefault("SLURM_CONF", os.devnull)


@pytest.fixture
def project(tmp_path):
    from workflow.project import Project

    return Project(tmp_path / "project")


@pytest.fixture(scope="session")
def require():
    """Finds a program that pip cannot install. Without it a test skips, but in CI it fails."""

    def find(*names):
        if not (path := next(filter(None, map(shutil.which, names)), None)):
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not on the PATH")
        return path

    return find


@pytest.fixture(scope="session")
def regression(tmp_path_factory):
    """A Stan model that real CmdStan has compiled, with its data."""
    if not os.environ.get("CMDSTAN"):
        pytest.skip("set CMDSTAN to its folder")
    from inputs.stan_cases import compiled_regression

    return compiled_regression(tmp_path_factory.mktemp("regression"))
