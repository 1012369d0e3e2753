"""How stored.tar.gz was made, by release 0.1.0: `python make_stored.py ITS/bin/mlcf NEW_FOLDER`."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tarfile
import time
from pathlib import Path

import psutil
from server import serving

HERE = Path(__file__).absolute().parent
MLCF = str(Path(sys.argv[1]).absolute())


def mlcf(*words):
    return subprocess.run([MLCF, *words], check=True, stdout=subprocess.PIPE, text=True).stdout


def run(name):
    Path(f"{name}.json").write_text(mlcf("run", f"{name}.yaml", "--json", "--cores", "1"))


def run_on_server():
    file = Path("server.yaml")
    text = file.read_text()
    with serving(Path()) as address:
        file.write_text(text.replace("http://127.0.0.1:1", address))
        run("server")
    file.write_text(text)
    mlcf("harmless", "server.yaml")
    run("server")


def run_until_killed():
    Path("hang").touch()
    process = psutil.Popen([MLCF, "run", "interrupted.yaml", "--cores", "1"])
    while Path("calls").read_text().count("hanging") < 30:
        time.sleep(1)
    time.sleep(3)
    for member in (process, *process.children(recursive=True)):
        member.send_signal(signal.SIGKILL)
    Path("hang").unlink()


def forget_the_folder():
    """Snapshots and runs name the folder that they were made in, which no key depends on."""
    for path in Path("results").rglob("*.json*"):
        text, before = path.read_text(), path.stat()
        path.write_text(text.replace(str(Path.cwd()), "/project"))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def anonymous(member):
    name = Path(member.name)
    if name.suffix in (".log", ".lock", ".html", ".png", ".pdf") or name.name in ("lock", "logs"):
        return None
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


os.chdir(shutil.copytree(HERE / "sources", sys.argv[2]))
for name in ("function", "program", "posterior", "kinds"):
    run(name)
run_on_server()
run_until_killed()
mlcf("study", "study.yaml", "--cores", "1")
forget_the_folder()
for pattern in ("*.html", "*.png", "*.pdf"):
    for picture in Path("results").glob(pattern):
        picture.unlink()
for name in ("function", "posterior", "study"):
    mlcf("archive", f"{name}.yaml")
for table in ("function.csv", "function.xlsx", "function.nc"):
    mlcf("export", "function.yaml", "-o", table)
printed = mlcf("estimate", "function.csv", "--campaign", "function.yaml", "--json")
assert json.loads(printed)["runs"] == json.loads(Path("function.json").read_text())["runs"]
with tarfile.open(HERE / "stored.tar.gz", "w:gz") as stored:
    for path in sorted(Path().iterdir()):
        if not (HERE / "sources" / path.name).exists() and path.name[0] not in "._":
            stored.add(path, filter=anonymous)
