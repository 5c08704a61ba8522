"""Real processes of the product, all on loopback."""

import io
import json
import re
import socket
import subprocess
import sys
import time
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from unittest.mock import patch
from urllib.request import ProxyHandler, Request, build_opener

import psutil
import pytest

import isofront
from isofront.cli.main import main
from isofront_cluster.runtime import kill_all

BIN = Path(sys.executable).parent
ROOT = Path(__file__).resolve().parents[2]


def run(*arguments, status=0, **options):
    done = subprocess.run(
        [BIN / "isofront", *map(str, arguments)], capture_output=True, text=True, **options
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def invoke(*arguments, status=0):
    """As `run`, but in this process, which is far quicker. It must start no service.

    With a `status` of None, any will do.
    """
    out, err = io.StringIO(), io.StringIO()
    with (
        patch.object(sys, "argv", ["isofront", *map(str, arguments)]),
        patch("signal.signal"),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    assert status in (None, ended.value.code), out.getvalue() + err.getvalue()
    return subprocess.CompletedProcess(arguments, ended.value.code, out.getvalue(), err.getvalue())


def inspected(*arguments):
    """The structures by name, and the warnings as one text."""
    found = json.loads(invoke("inspect", *arguments, "--json").stdout)
    return {row["name"]: row for row in found["structures"]}, " ".join(found["warnings"])


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


def family(process):
    with suppress(psutil.NoSuchProcess):
        root = psutil.Process(process.pid)
        return [root, *root.children(recursive=True)]
    return []


def alive(processes):
    def is_alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return list(filter(is_alive, processes))


def actors(process):
    def is_actor(each):
        with suppress(psutil.NoSuchProcess):
            return re.match(r"ray::(PlanWorker|\w+ ?(idle|[0-9a-f]{32}))", "".join(each.cmdline()))

    return list(filter(is_actor, family(process)))


def scrape(gateway, pattern, path=""):
    """A page at the address that the gateway printed after `pattern`."""
    token = Path(re.search(r"token is in (.*)\)", gateway.output)[1]).read_text()
    request = Request(
        re.search(pattern, gateway.output)[1] + path, headers={"Authorization": f"Bearer {token}"}
    )
    return build_opener(ProxyHandler({})).open(request, timeout=30).read().decode()


class Gateway:
    """`isofront serve`, with its output in a file. Ray's dashboard takes seconds to start."""

    def __init__(self, folder, *arguments, env=None, data=None, has_dashboard=False):
        self.data = data or folder / "data"
        self.port = free_port()
        self._env = env
        self.address = f"127.0.0.1:{self.port}"
        self._log = folder / "gateway.log"
        self._command = [
            BIN / "isofront",
            "serve",
            "--port",
            self.port,
            "--data",
            self.data,
            *(() if has_dashboard else ["--no-dashboard"]),
            *arguments,
        ]

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        processes = family(self.process)
        self.process.send_signal(2)
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(20)
        kill_all(processes)

    def start(self, may_retry=True):
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                list(map(str, self._command)), stdout=log, stderr=log, env=self._env
            )
        eventually(lambda: "Serving on" in self.output or self.process.poll() is not None, 100)
        if may_retry and "timed out during startup" in self.output:  # Ray, on a busy machine.
            self.process.wait()
            self.start(may_retry=False)
        assert self.process.poll() is None, self.output

    def restart(self, after_s=0):
        """Kill it, and start it again on the same data."""
        self.process.kill()
        self.process.wait()
        time.sleep(after_s)
        self.start()

    @property
    def output(self):
        return self._log.read_text()

    def logged(self, event):
        lines = [json.loads(line) for line in re.findall(r'(?m)^\{"time".*\}$', self.output)]
        return [line for line in lines if line["event"] == event]

    def client(self, **options):
        return isofront.Client(self.address, **{"patience_s": 20} | options)
