import contextlib

import pytest
from workflow.project import Project

import mlcf


class QuickProject(Project):
    def estimate(self):
        """As `drive`, through `mlcf.run`: the same steps and store, with no files between them."""
        with contextlib.chdir(self.folder):
            return mlcf.run(self.file, store="results").to_xarray()


@pytest.fixture
def project(tmp_path):
    return QuickProject(tmp_path / "project")
