"""How release 0.2.0 made stored.tar.gz: `ITS/bin/python make_stored.py NEW_FOLDER`."""

import json
import os
import runpy
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

HERE = Path(__file__).absolute().parent


def mlcf(*words):
    command = [str(Path(sys.executable).with_name("mlcf")), *words]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def forget_the_folder():
    """Snapshots and runs name the folder that they were made in, which no key depends on."""
    for path in Path().rglob("*.json*"):
        text, before = path.read_text(), path.stat()
        path.write_text(text.replace(str(Path.cwd()), "/project"))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def anonymous(member):
    name = Path(member.name)
    if name.suffix in (".log", ".lock") or name.name in ("lock", "logs"):
        return None
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


os.chdir(shutil.copytree(HERE / "sources", sys.argv[1]))
names = sorted(path.stem for path in Path().glob("*.yaml"))
for name in names:
    Path(f"{name}.json").write_text(mlcf("run", f"{name}.yaml", "--json", "--cores", "1"))
session = runpy.run_path("session.py")
results = {name: session["run"](name) for name in session["FUNCTIONS"]}
summary = {name: [result.runs, *result.interval()] for name, result in results.items()}
Path("session.json").write_text(json.dumps(summary))
forget_the_folder()
for report in Path("results").glob("*.html"):
    report.unlink()
for name in names:
    mlcf("archive", f"{name}.yaml")
with tarfile.open(HERE / "stored.tar.gz", "w:gz") as stored:
    for path in sorted(Path().iterdir()):
        if not (HERE / "sources" / path.name).exists() and path.name[0] not in "._":
            stored.add(path, filter=anonymous)
