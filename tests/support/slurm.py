"""A real SLURM on loopback, never the cluster that the tests happen to run on."""

import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.runs import ROOT, Lab

TIMED_OUT = "error: Batch job submission failed: Socket timed out on send/recv operation"
BANNER = "echo '--> Checking host (login4)...OK'; echo '--> Verifying 2 file systems'"


@contextmanager
def slurm_conf(variable):
    """Use the SLURM that `.ci/run` started and named in `variable`, or start one if installed."""
    if folder := os.environ.get(variable):
        yield Path(folder) / "slurm.conf"
        return
    if os.geteuid() or not shutil.which("slurmctld", path=f"{os.environ['PATH']}:/usr/sbin"):
        pytest.skip("needs root, and SLURM as tests/support/local-slurm installs it")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        environment = os.environ | {"LOCAL_SLURM_PORT": str(probe.getsockname()[1])}
    tool = ROOT / "tests" / "support" / "local-slurm"
    with tempfile.TemporaryDirectory(prefix="tadm-slurm.", dir="/tmp") as folder:
        Path(folder).chmod(0o755)
        start = subprocess.run([tool, "start", folder], env=environment, capture_output=True)
        if start.returncode:
            pytest.skip(f"SLURM does not start here: {start.stderr.decode()[-300:]}")
        yield Path(folder) / "slurm.conf"
        subprocess.run([tool, "stop", folder], check=True)


def put_command(folder, name, body):
    """Write a command that runs shell code. In it, $real is the command that it hides."""
    folder.mkdir(exist_ok=True)
    draft = folder / "draft"
    draft.write_text(f"#!/bin/bash\nreal={shutil.which(name, path=os.defpath)}\n{body}\n")
    draft.chmod(0o755)
    draft.replace(folder / name)


class SlurmLab(Lab):
    def __init__(self, folder, conf):
        # A name that a job script, or SLURM's patterns for file names, would trip over.
        super().__init__(folder, out="out 100%j $(touch pwned) 'é")
        self.environment["SLURM_CONF"] = str(conf)
        self.environment["PATH"] = f"{folder / 'bin'}:{os.environ['PATH']}"
        self.name = f"t{secrets.token_hex(4)}"
        self.jobqueue()

    def jobqueue(self, *lines, walltime="12:00:00", memory="1GB", more=""):
        settings = [f"name: {self.name}", f"memory: {memory}", f"walltime: {walltime}"]
        section = "".join(f"    {line}\n" for line in [*settings, "interface: lo", *lines])
        (self.folder / "dask-jobqueue.yaml").write_text(f"jobqueue:\n  slurm:\n{section}{more}")

    def wrap(self, name, body='exec "$real" "$@"'):
        """Put a site's own script in front of one of SLURM's commands, for tadm alone."""
        test_only = '[[ $1 == --test-only ]] && exec "$real" "$@"\n'
        put_command(self.folder / "bin", name, test_only + body)

    def slurm(self, *command):
        environment = self.environment | {"PATH": os.environ["PATH"]}
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.splitlines()

    def jobs(self, *options):
        return self.slurm(
            "squeue", "-h", f"--name={self.name},{self.name}-driver", "-o%i", *options
        )

    def drivers(self, *options):
        return self.slurm("squeue", "-h", f"--name={self.name}-driver", "-o%i", *options)

    def submit(self, *arguments):
        return self.tadm("submit", "campaign.yaml", "--out", self.out, *arguments)

    def close(self):
        if jobs := self.jobs():
            self.slurm("scancel", *jobs)
        super().close()
