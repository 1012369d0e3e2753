"""A real one-node SLURM on loopback.

Jobs lose SLURM_CONF, so the config has to be in SLURM's default place. That takes root, and so
MLCF_TEST_SLURM=1. `.ci/slurm-install` installs the programs.
"""

import contextlib
import ipaddress
import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

CONFIG = Path("/etc/slurm/slurm.conf")
SETTINGS = """\
ClusterName=mlcf
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket={folder}/munge
SlurmUser=root
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
MinJobAge=3600
KillWait=5
NodeName={host} NodeAddr={address} CPUs=8 RealMemory=32000
PartitionName=main Nodes=ALL Default=YES State=UP
"""


def wait_until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "SLURM did not get there in time"
        time.sleep(0.2)


def output(*words):
    return subprocess.run(words, capture_output=True, text=True, check=False).stdout.strip()


def free_ports(address):
    with socket.create_server((address, 0)) as one, socket.create_server((address, 0)) as other:
        return one.getsockname()[1], other.getsockname()[1]


@contextlib.contextmanager
def daemon(*words):
    with subprocess.Popen(words) as process:
        try:
            yield
        finally:
            process.terminate()


@contextlib.contextmanager
def running():
    assert shutil.which("slurmctld"), "run .ci/slurm-install"
    assert not CONFIG.exists(), f"this machine has a {CONFIG}, which the test will not replace"
    host = socket.gethostname().partition(".")[0]
    address = socket.gethostbyname(host)
    assert ipaddress.ip_address(address).is_loopback, f"map {host} to 127.0.0.1 in /etc/hosts"

    with contextlib.ExitStack() as stack:
        stack.enter_context(pytest.MonkeyPatch.context()).delenv("SLURM_CONF", raising=False)
        # Not under tmp_path, which can be too long for a socket.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        with CONFIG.open("x") as file:
            stack.callback(CONFIG.unlink)
            ports = free_ports(address)
            file.write(SETTINGS.format(host=host, address=address, ports=ports, folder=folder))
        (folder / "key").write_bytes(os.urandom(128))
        files = {"socket": "munge", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
        options = [f"--{option}={folder / name}" for option, name in files.items()]
        stack.enter_context(daemon("munged", "--foreground", "--force", *options))
        wait_until((folder / "munge").exists)
        stack.enter_context(daemon("slurmctld", "-D"))
        stack.enter_context(daemon("slurmd", "-D"))
        wait_until(lambda: output("sinfo", "--noheader", "--format=%T") == "idle")
        yield
        output("scancel", "--partition=main")
        wait_until(lambda: not output("squeue", "--noheader"))
