"""Gateways that join a running cluster, and what can happen to them and to it."""

import re
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
import yaml
from grpc import StatusCode

import isofront
from isofront import Plan, Progress, ServiceError, Settings, slider_grid
from isofront_cluster.runtime import kill_all
from tests.support.cases import small_case
from tests.support.cluster import Cluster, write_certificate
from tests.support.processes import BIN, ROOT, Gateway, alive, eventually, family, run

RAY_CLUSTER = yaml.safe_load((ROOT / "deploy/kubernetes/ray-cluster.yaml").read_text())["spec"]


@pytest.fixture(scope="module")
def cluster():
    """A head as the Kubernetes manifest starts it, and a node of one core that claims two GPUs."""
    with Cluster() as running:
        running.add_node(num_cpus=int(RAY_CLUSTER["headGroupSpec"]["rayStartParams"]["num-cpus"]))
        running.add_node(num_cpus=1, num_gpus=2)
        yield running


def joined(cluster, folder, *arguments, **options):
    return Gateway(
        folder,
        "--ray-address",
        cluster.address,
        "--backend",
        "cpu",
        *arguments,
        env=cluster.env,
        **options,
    )


def test_two_actors_are_pinned_to_different_gpus(cluster):
    code = f"""
import ray
from isofront_cluster import placement
ray.init("{cluster.address}")
seats = placement.seats(placement.live_nodes(), "cuda", None)
actors = [placement.spawn(seat, 0) for seat in seats if seat.gpus]
print(sorted(ray.get([actor.visible_gpus.remote() for actor in actors])))
"""
    assert "['0', '1']" in subprocess.check_output(
        [sys.executable, "-c", code], env=cluster.env, text=True
    )


def test_a_node_that_joins_is_used_and_its_loss_costs_only_its_shards(
    cluster, tmp_path, small_result, assert_same_as_a_clean_run
):
    with joined(cluster, tmp_path) as gateway, gateway.client() as client:
        node = cluster.add_node(num_cpus=1)
        eventually(lambda: len(gateway.logged("worker started")) == 2)
        # A second job keeps both nodes busy, so that the lost one is sure to hold a task.
        busy = client.submit(small_result.case, Settings(slider_grid(40)))
        events = []
        for event in client.watch(client.submit(small_result.case, small_result.settings).job_id):
            events.append(event)
            if isinstance(event, Plan) and alive([node]):
                kill_all(family(node))
        eventually(lambda: gateway.logged("task retried"))
        client.delete(busy.job_id)
        assert_same_as_a_clean_run(events)


def test_a_gateway_killed_in_each_pass_finishes_after_a_restart(
    cluster, tmp_path, small_result, assert_same_as_a_clean_run
):
    with joined(cluster, tmp_path) as gateway, gateway.client() as client:
        events = []
        stages = {"pass1", "pass2"}
        for event in client.watch(client.submit(small_result.case, small_result.settings).job_id):
            events.append(event)
            if isinstance(event, Progress) and event.done and event.stage in stages:
                stages.remove(event.stage)
                gateway.restart()
        assert gateway.logged("job started")
        assert_same_as_a_clean_run(events)

        job = client.submit(small_result.case, small_result.settings)
        events = [next(watching := client.watch(job.job_id))]
        gateway.process.send_signal(signal.SIGTERM)
        assert_same_as_a_clean_run([*events, *watching])
        assert gateway.process.wait(30) == 0
        assert gateway.logged("draining")


def manifest_command(kind):
    if kind == "compose":
        return yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]["isofront"][
            "command"
        ]
    return RAY_CLUSTER["headGroupSpec"]["template"]["spec"]["containers"][1]["command"]


@pytest.mark.parametrize("kind", ["compose", "kubernetes"])
def test_the_deployed_commands_serve_over_tls(cluster, tmp_path, kind):
    """They run as written, but for their paths, addresses and back end."""
    authority, _ = write_certificate(tmp_path, "tls")
    callers = [write_certificate(tmp_path, name) for name in "ab"]
    (tmp_path / "tokens").write_text(token := "0123456789abcdef")
    flags = [flag.replace("/run/secrets", str(tmp_path)) for flag in manifest_command(kind)[2:]]
    flags = [
        flag for flag in flags if not re.match("--(host|port|data|backend|ray-address)=", flag)
    ]
    if kind == "compose":  # Client certificates in place of the token, to try both.
        (tmp_path / "callers").write_bytes(
            b"".join(certificate.read_bytes() for certificate, _ in callers)
        )
        flags = [flag for flag in flags if "token" not in flag] + [
            f"--client-ca={tmp_path}/callers"
        ]
        own, other = ({"ca_file": authority, "cert_file": c, "key_file": k} for c, k in callers)
        expected = [
            ({}, StatusCode.UNAVAILABLE),
            ({"ca_file": authority}, StatusCode.UNAVAILABLE),
            (other, StatusCode.NOT_FOUND),
        ]
    else:
        own = {"ca_file": authority, "token": token}
        expected = [
            ({"token": token}, StatusCode.UNAVAILABLE),
            ({"ca_file": authority}, StatusCode.UNAUTHENTICATED),
        ]
    with joined(cluster, tmp_path, *flags) as gateway, gateway.client(**own) as client:
        job = client.submit(small_case(), Settings(slider_grid(1)))
        for options, code in expected:
            with (
                gateway.client(patience_s=0, **options) as stranger,
                pytest.raises(ServiceError) as caught,
            ):
                stranger.job(job.job_id)
            assert caught.value.code == code
        assert sum(isinstance(event, Plan) for event in client.watch(job.job_id)) == 1


def test_a_client_trusts_the_systems_authorities(tmp_path, monkeypatch):
    authority, key = write_certificate(tmp_path, "tls")
    server = grpc.server(ThreadPoolExecutor(1))
    credentials = grpc.ssl_server_credentials([(key.read_bytes(), authority.read_bytes())])
    address = f"127.0.0.1:{server.add_secure_port('127.0.0.1:0', credentials)}"
    server.start()
    monkeypatch.setattr("isofront.channel.is_loopback", lambda _: False)
    monkeypatch.delenv("GRPC_DEFAULT_SSL_ROOTS_FILE_PATH", raising=False)

    def code():
        with (
            isofront.Client(address, patience_s=0) as client,
            pytest.raises(isofront.ServiceError) as error,
        ):
            client.jobs()
        return error.value.code

    try:
        assert code() == StatusCode.UNAVAILABLE
        monkeypatch.setenv("SSL_CERT_FILE", str(authority))
        assert code() == StatusCode.UNIMPLEMENTED  # The handshake was made, with an empty server.
    finally:
        server.stop(0)


@pytest.mark.slow
def test_an_open_address_needs_tls_and_authentication(tmp_path):
    assert "--insecure" in run("serve", "--host", "0.0.0.0", "--data", tmp_path, status=2).stderr


def test_a_cluster_whose_gpus_do_not_work_is_an_error(cluster, tmp_path):
    arguments = (
        "--ray-address",
        cluster.address,
        "--backend",
        "cuda",
        "--data",
        tmp_path,
        "--port",
        0,
    )
    environment = cluster.env | {"CUDA_VISIBLE_DEVICES": ""}
    assert (
        "No usable GPU" in run("serve", *arguments, env=environment, status=2, timeout=120).stderr
    )


def test_a_full_disk_is_a_clear_error_that_damages_no_earlier_job(cluster, tmp_path):
    (disk := tmp_path / "disk").mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=16m", "none", disk], capture_output=True
    ).returncode:
        pytest.skip("mounting a small disk needs privileges")
    case = small_case()
    settings = Settings(slider_grid(2))
    try:
        with joined(cluster, tmp_path, data=disk) as gateway, gateway.client() as client:
            earlier = client.plan(case, settings)
            job = client.submit(case, settings)
            subprocess.run(
                ["dd", "if=/dev/zero", f"of={disk}/filler", "bs=4k"], capture_output=True
            )
            with pytest.raises(ServiceError, match="disk is full") as caught:
                list(client.watch(job.job_id))
            assert caught.value.code == StatusCode.RESOURCE_EXHAUSTED
            subprocess.run(["dd", "if=/dev/zero", f"of={disk}/more", "bs=4k"], capture_output=True)
            with pytest.raises(ServiceError, match="disk is full"):
                client.submit(case, settings)
            again = {
                e.plan_id: e.objective
                for e in client.watch(client.jobs()[-1].job_id)
                if isinstance(e, Plan)
            }
            assert again == {plan.plan_id: plan.objective for plan in earlier.plans}
            (disk / "filler").unlink()
            assert len(client.plan(case, settings).plans) == 4
    finally:
        subprocess.run(["umount", "-l", disk])


def test_the_gateway_joins_in_the_pid_namespace_that_the_manifest_gives_it(cluster, tmp_path):
    """The other tests here join from the head's own namespace, as sharing it in the pod does."""
    apart = ["unshare", "--pid", "--fork", "--kill-child", "--mount-proc"]
    if subprocess.run([*apart, "true"], capture_output=True).returncode:
        pytest.skip("a PID namespace needs privileges")
    serve = [BIN / "isofront", "serve", "--ray-address", cluster.address, "--port", "0"]
    done = subprocess.run(
        [*apart, *serve, "--data", tmp_path],
        env=cluster.env | {"RAY_gcs_server_request_timeout_seconds": "5"},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 2
    assert "set shareProcessNamespace" in done.stderr
    assert RAY_CLUSTER["headGroupSpec"]["template"]["spec"]["shareProcessNamespace"] is True


def test_auto_passes_over_gpus_that_fail_their_check(cluster, tmp_path):
    environment = cluster.env | {"CUDA_VISIBLE_DEVICES": ""}
    with (
        Gateway(tmp_path, "--ray-address", cluster.address, env=environment) as gateway,
        gateway.client() as client,
    ):
        summary = client.plan(small_case(), Settings(slider_grid(1))).summary
    assert summary.backend == "cpu"
    assert "A GPU was passed over. No usable GPU" in summary.warnings[-1]
