"""A private service on a machine that is locked down, broken, or has just killed it."""

import os
import subprocess

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

import isofront
from tests.support.cases import rtstruct, save, small_case, sphere
from tests.support.processes import (
    BIN,
    ROOT,
    Gateway,
    actors,
    alive,
    eventually,
    family,
    free_port,
    run,
)

pytestmark = pytest.mark.starts_ray
ONE = isofront.Settings(isofront.slider_grid(1))
#: Ends any of Ray's workers as it loads the CPU's kernels, while a file of this name exists.
SABOTAGE = """
import os, sys

def check(event, arguments):
    if event == "import" and arguments[0] == "isofront_solver.backends.cpu":
        if os.path.exists(os.environ["BROKEN"]):
            os._exit(1)

sys.addaudithook(check)
"""


def test_plan_runs_with_a_read_only_install_and_home(tmp_path):
    if subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode:
        pytest.skip("a read-only mount needs privileges")
    (home := tmp_path / "home").mkdir()
    source = save(rtstruct([("T", sphere(3))]), tmp_path / "rs.dcm")
    script = 'for d in "$1" "$2"; do mount --bind -o ro "$d" "$d" || exit; done; shift 2; exec "$@"'
    plan = [BIN / "isofront", "plan", source, "--target", "T=12", "--grid", "1", "--workers", "1"]
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "NUMBA_"))}
    subprocess.run(
        [
            "unshare",
            "--mount",
            "sh",
            "-c",
            script,
            "sh",
            ROOT,
            home,
            *plan,
            "--service",
            "--out",
            "out",
        ],
        env=environment | {"HOME": str(home)},
        cwd=tmp_path,
        check=True,
        timeout=240,
    )
    assert isofront.load_result(tmp_path / "out").summary is not None


def test_workers_that_cannot_start_fail_the_job_and_the_health_check(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(SABOTAGE)
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": path, "BROKEN": str(tmp_path / "broken")}
    with (
        Gateway(tmp_path, "--workers", 1, env=environment) as gateway,
        gateway.client() as client,
        grpc.insecure_channel(gateway.address) as channel,
    ):
        (tmp_path / "broken").touch()
        for actor in actors(gateway.process):
            actor.kill()
        with pytest.raises(isofront.ServiceError, match=r"No worker can start. Its process dies"):
            client.plan(small_case(), ONE)
        check = health_pb2_grpc.HealthStub(channel).Check
        down = health_pb2.HealthCheckResponse.NOT_SERVING
        eventually(lambda: check(health_pb2.HealthCheckRequest()).status == down, 10)


def test_a_killed_gateway_leaves_no_process_and_restarts_on_its_metrics_port(tmp_path):
    flags = "--workers", 1, "--metrics-port", (port := free_port())
    with Gateway(tmp_path, *flags, has_dashboard=True) as gateway:
        started = family(gateway.process)
        gateway.restart()
        assert not alive(started)
        arguments = "--data", tmp_path / "other", "--port", 0, "--metrics-port", port
        assert "another --metrics-port" in run("serve", *arguments, status=2).stderr
