"""Hosts in network namespaces of their own, on a bridge that has no route out."""

import os
import shutil
import subprocess
from pathlib import Path
from uuid import uuid4

import psutil

from isofront_cluster.runtime import kill_all, private_environment, short_temporary_folder

#: A range that is set aside for benchmarks, and routed nowhere.
_SUBNET = "198.18.0"


class NoNamespaces(Exception):
    pass


class Network:
    """The bridge lies in a namespace too, so nothing is added to this machine's own network."""

    def __enter__(self):
        self._prefix = f"isofront-{uuid4().hex[:6]}"
        self._namespaces = []
        self._home = short_temporary_folder()
        self._environment = os.environ | private_environment(self._home)
        # This would confine Ray to loopback. Here the lack of any route confines it.
        del self._environment["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"]
        self._folders = [self._home]
        try:
            self._switch = self._namespace("switch")
            _ip("-n", self._switch, "link", "add", "bridge", "up", "type", "bridge")
        except (OSError, subprocess.CalledProcessError) as error:
            self.__exit__()
            raise NoNamespaces(getattr(error, "stderr", error)) from None
        return self

    def __exit__(self, *_):
        for namespace in self._namespaces:
            kill_all(_processes_in(namespace))
            _ip("netns", "delete", namespace)
        for folder in self._folders:
            shutil.rmtree(folder, ignore_errors=True)

    def add_host(self):
        number = len(self._namespaces)
        namespace, port = self._namespace(number), f"port{number}"
        peer = "peer", "name", "eth0", "netns", namespace
        _ip("-n", self._switch, "link", "add", port, "type", "veth", *peer)
        _ip("-n", self._switch, "link", "set", port, "master", "bridge", "up")
        _ip("-n", namespace, "address", "add", f"{_SUBNET}.{number}/24", "dev", "eth0")
        for device in ("lo", "eth0"):
            _ip("-n", namespace, "link", "set", device, "up")
        self._folders.append(folder := short_temporary_folder())
        return Host(namespace, f"{_SUBNET}.{number}", folder, self._environment, self._switch, port)

    def _namespace(self, label):
        _ip("netns", "add", name := f"{self._prefix}-{label}")
        self._namespaces.append(name)
        return name


class Host:
    def __init__(self, namespace, address, folder, environment, switch, port):
        self.address = address
        #: Stands for its /tmp/ray.
        self.folder = folder
        self._namespace = namespace
        self._environment = environment
        self._port = "-n", switch, "link", "set", port

    def start(self, *command, log):
        """Run a command on this host, with its output in a file."""
        own = 'mkdir -p /tmp/ray && mount --bind "$0" /tmp/ray && exec "$@"'
        inside = "ip", "netns", "exec", self._namespace, "sh", "-c", own, self.folder
        with log.open("a") as file:
            arguments = list(map(str, [*inside, *command]))
            return subprocess.Popen(arguments, env=self._environment, stdout=file, stderr=file)

    def set_link(self, is_up):
        """Pull its cable from the switch, or put it back."""
        _ip(*self._port, "up" if is_up else "down")

    @property
    def routes(self):
        return _ip("-n", self._namespace, "route", "show").splitlines()

    @property
    def received_bytes(self):
        path = Path("/sys/class/net/eth0/statistics/rx_bytes")
        return int(_ip("netns", "exec", self._namespace, "cat", path))

    def kill_everything(self):
        kill_all(_processes_in(self._namespace))


def _ip(*arguments):
    command = ["ip", *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def _processes_in(namespace):
    pids = set(map(int, _ip("netns", "pids", namespace).split()))
    return [process for process in psutil.process_iter() if process.pid in pids]
