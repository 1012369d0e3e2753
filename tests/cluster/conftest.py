import os

import pytest
from cluster import scheduler


@pytest.fixture(scope="module")
def slurm():
    if not os.environ.get("MLCF_TEST_SLURM"):
        pytest.skip("set MLCF_TEST_SLURM=1 to start a SLURM, as root")
    with scheduler.running():
        yield
