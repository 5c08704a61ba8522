"""Starts Ray so that it stays on this machine, or joins a cluster that is already running.

Left alone, a Ray head listens on every interface and probes cloud metadata addresses, even with
usage statistics off. The settings here prevent both. They are Ray's internals, so its version is
bounded, and a test watches every address that the service binds or connects to.
"""

import logging
import os
import secrets
import shutil
import site
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from unittest.mock import patch

import psutil

from isofront_cluster.config import Config
from isofront_cluster.watchdog import start_watchdog
from isofront_planning.errors import InputError
from isofront_planning.executor import usable_cores
from isofront_protos.addresses import is_loopback

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "GRPC_ENABLE_FORK_SUPPORT": "0",
}
_LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
#: Ray's sockets live under its folder, and a socket's path is limited to 107 bytes.
_LONGEST_FOLDER = 36
#: A port that a killed gateway held comes free within this time.
_PORT_PATIENCE_S = 5


@dataclass(frozen=True)
class Endpoints:
    dashboard: str | None
    metrics: list[str]
    #: Holds the token that a private Ray's dashboard asks for.
    token_file: Path | None


def private_environment(home: Path) -> dict[str, str]:
    """What a Ray on this machine alone must be started with. Prepares `home` for it."""
    # With this file present, Ray does not ask the cloud what kind of machine it is on.
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    token_file = home / "ray-token"
    token_file.write_text(secrets.token_hex(32))
    return _QUIET | _LOOPBACK_ONLY | {
        "HOME": str(home),
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": token_file.read_text(),
        # What normally lives under the user's own home stays there.
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
        "CUPY_CACHE_DIR": os.environ.get("CUPY_CACHE_DIR", str(Path.home() / ".cupy/kernel_cache")),
    }  # fmt: skip


def short_temporary_folder() -> Path:
    roomy = len(os.fsencode(tempfile.gettempdir())) + len("/isofront-12345678") <= _LONGEST_FOLDER
    return Path(tempfile.mkdtemp(prefix="isofront-", dir=None if roomy else "/tmp"))


@contextmanager
def running_ray(config: Config, scratch: Path | None = None) -> Iterator[Endpoints]:
    """Start or join Ray. A private one works in `scratch`, which the caller will remove."""
    with ExitStack() as stack:
        token_file = None
        if config.ray_address:
            dashboard = _join(config.ray_address)
        else:
            if scratch is None:
                scratch = short_temporary_folder()
                stack.callback(shutil.rmtree, scratch, ignore_errors=True)
                stack.enter_context(start_watchdog(scratch))
            stack.callback(kill_descendants, psutil.Process())
            dashboard = _start(config, scratch)
            token_file = scratch / "ray-token"
        import ray

        stack.callback(_shut_down, is_private=not config.ray_address)
        nodes = [node for node in ray.nodes() if node["Alive"]]
        metrics = [f"{node['NodeManagerAddress']}:{node['MetricsExportPort']}" for node in nodes]
        yield Endpoints(dashboard or None, metrics, token_file)


def kill_descendants(process: psutil.Process) -> None:
    with suppress(psutil.NoSuchProcess):
        kill_all(process.children(recursive=True))


def kill_all(processes: list[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    psutil.wait_procs(processes, timeout=1)


def _shut_down(is_private: bool) -> None:
    import ray

    # Listed first, because Ray's agents are orphaned once their parents have gone.
    family = psutil.Process().children(recursive=True) if is_private else []
    ray.shutdown()
    kill_all(family)


def _start(config: Config, home: Path) -> str:
    _wait_for_port(config.metrics_port, "--metrics-port")
    _wait_for_port(config.dashboard_port if config.dashboard else None, "--dashboard-port")
    users_home = os.environ.get("HOME", str(Path.home()))
    os.environ.update(private_environment(home))
    try:
        import ray

        # ray.init gives its agent a fixed port. A second Ray on the machine would spend so long
        # retrying it that it could miss its own deadline for starting.
        parameters = ray._private.parameter
        any_port = partial(parameters.RayParams, dashboard_agent_listen_port=0)
        with patch.object(parameters, "RayParams", any_port):
            context = ray.init(
                address="local",
                num_cpus=max(usable_cores(), config.workers or 0),
                include_dashboard=config.dashboard,
                dashboard_host="127.0.0.1",
                dashboard_port=config.dashboard_port,
                logging_level=logging.ERROR,
                log_to_driver=False,
                _temp_dir=str(home),
                _metrics_export_port=config.metrics_port,
            )
    finally:
        os.environ["HOME"] = users_home
    return str(context.dashboard_url or "")


def _wait_for_port(port: int | None, flag: str) -> None:
    """Ray dies obscurely of a port in use. One that a killed gateway held is free in a moment."""
    deadline = time.monotonic() + _PORT_PATIENCE_S
    while port:
        try:
            socket.create_server(("127.0.0.1", port)).close()
            return
        except OSError as error:
            if time.monotonic() > deadline:
                reason = os.strerror(error.errno or 0)
                raise InputError(
                    f"Cannot listen on port {port}: {reason}. Try another {flag}."
                ) from None
            time.sleep(0.1)


def _join(address: str) -> str:
    host, _, port = address.rpartition(":")
    if "://" in address or not port.isdigit():
        raise InputError(f"Give the Ray head's address as HOST:PORT, not {address!r}.")
    os.environ.update(_QUIET | (_LOOPBACK_ONLY if is_loopback(host) else {}))
    os.environ.setdefault("RAY_AUTH_MODE", "token")
    import ray

    try:
        context = ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
    except (ConnectionError, RuntimeError, ray.exceptions.RayError) as error:
        if not ray._private.services.find_node_ids():
            raise InputError(
                f"The Ray cluster at {address} cannot be joined, since no raylet is among the "
                "processes that the gateway can see. Run it on one of the cluster's nodes, in that "
                "node's PID namespace; in Kubernetes, set shareProcessNamespace."
            ) from None
        raise InputError(f"The Ray cluster at {address} cannot be joined: {error}") from None
    return str(context.dashboard_url or "")
