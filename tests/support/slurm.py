"""A throwaway one-node Slurm on loopback. It needs root."""

import getpass
import os
import socket
import subprocess

import pytest
from processes import PATH, QUIET_DASK, free_port, need
from waiting import wait_until


class Slurm:
    def __init__(self, folder, spawn):
        need("slurmctld", "slurmd", "sbatch", "munged", "mungekey")
        host = socket.gethostname().split(".")[0]
        # Told not to listen everywhere, the daemons bind to whatever the host's name resolves to.
        if os.geteuid() or socket.gethostbyname(host) != "127.0.0.1":
            pytest.skip("Slurm needs root, and a host name that resolves to 127.0.0.1")
        settings = {
            "ClusterName": "test",
            "SlurmctldHost": f"{host}(127.0.0.1)",
            "SlurmctldPort": free_port(),
            "SlurmdPort": free_port(),
            "CommunicationParameters": "NoInAddrAny,NoCtldInAddrAny",
            "SlurmUser": getpass.getuser(),
            "AuthInfo": f"socket={folder}/munge.sock",
            "StateSaveLocation": folder,
            "SlurmdSpoolDir": folder,
            "SlurmctldPidFile": folder / "slurmctld.pid",
            "SlurmdPidFile": folder / "slurmd.pid",
            "ProctrackType": "proctrack/linuxproc",
            "SelectType": "select/cons_tres",
            "SelectTypeParameters": "CR_CPU",
            "SchedulerParameters": "sched_interval=1,batch_sched_delay=0",
            "SlurmdParameters": "config_overrides",
            "KillWait": 5,
            "MailProg": "/bin/true",
            "NodeName": f"{host} NodeAddr=127.0.0.1 CPUs=32 RealMemory=64000",
            "PartitionName": "all Nodes=ALL Default=YES State=UP",
        }
        (folder / "slurm.conf").write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        own = {"SLURM_CONF": str(folder / "slurm.conf"), "LINKGASP_TEST_MARK": spawn.mark}
        self.environment = PATH | QUIET_DASK | own
        self("mungekey", "--create", "--keyfile", folder / "munge.key")
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "log", "seed")]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "env": self.environment}
        spawn("munged", "--foreground", f"--socket={folder}/munge.sock", *files, **quiet)
        wait_until((folder / "munge.sock").exists)
        spawn("slurmctld", "-D", "-c", **quiet)
        spawn("slurmd", "-D", "-c", **quiet)
        wait_until(lambda: self("sinfo", "-h", "-o", "%T") == "idle")

    def __call__(self, *command, **options):
        return subprocess.check_output(
            list(map(str, command)), env=os.environ | self.environment, text=True, **options
        ).strip()

    def jobs(self, name, states="RUNNING"):
        return sorted(self("squeue", "-h", "-n", name, "-t", states, "-o", "%i").split())

    def seconds_left(self, job):
        minutes, seconds = self("squeue", "-h", "-j", job, "-o", "%L").split(":")
        return 60 * int(minutes) + int(seconds)
