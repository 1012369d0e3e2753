"""What the tests of every release share."""

import json
import shutil
import tarfile
from pathlib import Path

import yaml
from workflow.project import Project


class Released(Project):
    """One of the stored campaigns, in the current folder."""

    def __init__(self, name):
        self.folder, self.name = Path.cwd(), name
        self.file, self.home = self.folder / f"{name}.yaml", Path("results", "campaigns", name)
        self.keys = yaml.safe_load(self.file.read_text())


def unpacked(release, folder):
    """A user's folder, as the release whose fixtures are in `release` left it."""
    shutil.copytree(release / "sources", folder)
    with tarfile.open(release / "stored.tar.gz") as stored:
        stored.extraction_filter = getattr(tarfile, "data_filter", None)
        stored.extractall(folder)
    return folder


def printed_then(name):
    return json.loads(Path(f"{name}.json").read_text())


def holds(new, old):
    """Later releases may add keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old
