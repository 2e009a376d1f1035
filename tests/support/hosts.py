"""Several hosts on this machine: network namespaces on a bridge that lies in one more of them."""

import os
import secrets
import shutil
import subprocess
from contextlib import contextmanager

import pytest

IP = shutil.which("ip", path=f"{os.environ['PATH']}:/usr/sbin:/sbin")


def _ip(*words):
    subprocess.run([IP, *words], check=True, capture_output=True)


class Hosts:
    """Nothing of this network reaches the machine's own."""

    def __init__(self, count):
        prefix = f"tadm-{secrets.token_hex(3)}"
        self.switch, self.names = f"{prefix}-switch", [f"{prefix}-{n}" for n in range(count)]

    def build(self):
        _ip("netns", "add", self.switch)
        _ip("-n", self.switch, "link", "add", "bridge0", "up", "type", "bridge")
        for host, name in enumerate(self.names):
            _ip("netns", "add", name)
            pair = "type", "veth", "peer", "name", "eth0", "netns", name
            _ip("-n", self.switch, "link", "add", f"port{host}", *pair)
            self.plug(host)
            _ip("-n", name, "address", "add", f"{self.address(host)}/24", "dev", "eth0")
            for link in ("lo", "eth0"):
                _ip("-n", name, "link", "set", link, "up")

    def address(self, host):
        return f"10.77.0.{host + 1}"

    def on(self, host, *command):
        """The words that run a command on a host."""
        return [IP, "netns", "exec", self.names[host], *map(str, command)]

    def plug(self, host):
        _ip("-n", self.switch, "link", "set", f"port{host}", "master", "bridge0", "up")

    def cut_off(self, host):
        """Its link stays up, and its packets vanish."""
        _ip("-n", self.switch, "link", "set", f"port{host}", "nomaster")

    def remove(self):
        for name in (*self.names, self.switch):
            subprocess.run([IP, "netns", "delete", name], capture_output=True)


@contextmanager
def hosts(count):
    if os.geteuid() or not IP:
        pytest.skip("needs root, and `ip` from iproute2")
    network = Hosts(count)
    try:
        try:
            network.build()
        except subprocess.CalledProcessError as error:
            pytest.skip(f"no network namespaces here: {error.stderr.decode()}")
        yield network
    finally:
        network.remove()
