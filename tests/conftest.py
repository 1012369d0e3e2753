import os

import pytest

# Tests run side by side, and threads would change the last digits of a fit.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def project(tmp_path):
    from workflow.project import Project

    return Project(tmp_path / "project")
