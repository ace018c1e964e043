"""Several hosts on one machine. Each has its own network, name and mounts, and ends with the spawner."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from processes import PATH, need, need_namespaces
from waiting import wait_until


class Host:
    def __init__(self, name, address, spawn):
        self.name, self.address, self._spawn = name, address, spawn
        holder = spawn("unshare", "-num", "sh", "-c", "echo && exec sleep 9999", stdout=subprocess.PIPE)
        holder.stdout.readline()
        self.pid = holder.pid
        self("hostname", name)
        self("ip", "link", "set", "lo", "up")

    def _inside(self, command):
        return ["nsenter", "-t", str(self.pid), "-n", "-u", "-m", *map(str, command)]

    def __call__(self, *command):
        return subprocess.check_output(self._inside(command), text=True)

    def start(self, *command, env=None, **options):
        return self._spawn(*self._inside(command), env=PATH | (env or {}), **options)

    def has(self, pid):
        return os.readlink(f"/proc/{pid}/ns/net") == os.readlink(f"/proc/{self.pid}/ns/net")

    def mount_late(self, store, at, seconds):
        """See late_files.py."""
        self.start(sys.executable, Path(__file__).with_name("late_files.py"), store, at, seconds)
        wait_until(lambda: f" {at} " in self("cat", "/proc/self/mounts"))


class Network:
    """The hosts hang on one switch, which leads nowhere else."""

    def __init__(self, names, folder, spawn):
        need("ip", "nsenter")
        need_namespaces()
        if os.geteuid():
            pytest.skip("joining namespaces needs root")
        self._switch = switch = Host("switch", None, spawn)
        switch("ip", "link", "add", "switch", "up", "type", "bridge")
        self.hosts = {name: Host(name, f"192.0.2.{number}", spawn) for number, name in enumerate(names, 1)}
        lines = [f"{host.address} {host.name}\n" for host in self.hosts.values()]
        (folder / "hosts").write_text("".join(["127.0.0.1 localhost\n", *lines]))
        for name, host in self.hosts.items():
            switch("ip", "link", "add", name, "up", "type", "veth", "peer", "name", "eth0", "netns", host.pid)
            host("ip", "address", "add", f"{host.address}/24", "dev", "eth0")
            host("ip", "link", "set", "eth0", "up")
            host("mount", "--bind", folder / "hosts", "/etc/hosts")
            self.heal(host)

    def cut(self, host):
        """Its cable stays in, so its packets vanish with no word to either end."""
        self._switch("ip", "link", "set", host.name, "nomaster")

    def heal(self, host):
        self._switch("ip", "link", "set", host.name, "master", "switch")
