"""Searches for shots on a gateway with two workers: sharing them, stopping, and faults."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
import pytest
from grpc import StatusCode

import isofront
from isofront import Plan, ServiceError, Settings
from isofront.planners import GatewayPlanner
from isofront_cluster.runtime import kill_all
from isofront_protos.v1 import planner_pb2 as pb
from isofront_protos.v1.planner_pb2_grpc import PlannerStub
from tests.client.test_cohort import PROTOCOL, command, patient
from tests.cluster.test_service import ONE, TINY
from tests.support import pretend_site
from tests.support.cases import beside_a_brainstem
from tests.support.processes import (
    BIN,
    ROOT,
    Gateway,
    actors,
    eventually,
    family,
    invoke,
    scrape,
)

CASE = beside_a_brainstem()
QUICK = "coverage >= 98 %, paddick >= 0.9"
#: Each of these is sought at length before it is given up.
LONG = ", ".join(f"paddick >= {0.97 + n / 1000:.3f}, gi <= {2.4 - n / 100:.2f}" for n in range(12))


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("two"), "--backend", "cpu", "--workers", 2) as running:
        with running.client() as client:  # Compiling could not be cancelled.
            client.solve(finished_job(client), QUICK, move_shots=True)
        yield running


@pytest.fixture
def client(gateway):
    with gateway.client(patience_s=60) as connected:
        for job in connected.jobs():
            connected.delete(job.job_id)
        yield connected


def finished_job(client, settings=None):
    job_id = client.submit(CASE, settings or Settings(front=3)).job_id
    list(client.watch(job_id))
    return job_id


def logged(gateway, event, job_id):
    return [line for line in gateway.logged(event) if line["job_id"] == job_id]


@contextmanager
def long_solves(gateway, job_id, count):
    """Calls that all run, and that are hung up on afterwards."""
    with grpc.insecure_channel(gateway.address) as channel:
        request = pb.SolveRequest(job_id=job_id, text=LONG, move_shots=True)
        calls = [PlannerStub(channel).Solve.future(request) for _ in range(count)]
        eventually(lambda: len(logged(gateway, "search started", job_id)) == count)
        time.sleep(1)
        assert not any(call.done() for call in calls)
        yield calls


def cpu_seconds(processes):
    return [process.cpu_times().user for process in processes]


def assert_come_to_rest(gateway, workers):
    eventually(lambda: all(worker.cpu_percent(0.3) < 15 for worker in workers), 10)
    assert actors(gateway.process) == workers


def typed(events):
    return {e.plan_id: e.shot_set for e in events if isinstance(e, Plan) and e.shots}


def test_one_solve_is_spread_over_both_workers(gateway, client):
    job_id, workers = finished_job(client), actors(gateway.process)
    before = cpu_seconds(workers)
    assert client.solve(job_id, QUICK, move_shots=True).met
    used = [now - was for now, was in zip(cpu_seconds(workers), before, strict=True)]
    assert min(used) > 0.2 * sum(used)


def test_four_solves_run_at_once_a_small_job_passes_them_and_hanging_up_stops_them(gateway, client):
    job_id, workers = finished_job(client), actors(gateway.process)
    with long_solves(gateway, job_id, 4) as calls:
        assert len(client.plan(TINY, ONE).plans) == 1
        assert not any(call.done() for call in calls)
    eventually(lambda: len(logged(gateway, "search stopped", job_id)) == 4, 10)
    assert_come_to_rest(gateway, workers)


@pytest.mark.parametrize("verb", ["cancel", "delete"])
def test_a_solve_ends_with_its_job_and_no_worker_is_replaced(gateway, client, verb):
    job_id, workers = finished_job(client), actors(gateway.process)
    with long_solves(gateway, job_id, 1) as (call,):
        getattr(client, verb)(job_id)
        assert logged(gateway, "search stopped", job_id)
        assert call.exception(10).code() == StatusCode.ABORTED
    assert_come_to_rest(gateway, workers)
    assert (gateway.data / "jobs" / job_id).exists() == (verb == "cancel")
    assert '"ERROR"' not in gateway.output


def test_a_watcher_that_knows_no_deliverable_front_sees_only_sector_times(gateway, client):
    job_id = finished_job(client, Settings(front=3, deliverable=True))
    with grpc.insecure_channel(gateway.address) as channel:
        events = [each.event for each in PlannerStub(channel).Watch(pb.WatchRequest(job_id=job_id))]
    assert sorted(e.plan.plan_id for e in events if e.HasField("plan")) == [0, 1, 2]
    assert {e.progress.stage for e in events} == {"", "setup", "pass1", "pass2"}
    assert 0 < len(events[-1].summary.pareto_ids) <= 3
    assert len(typed(client.watch(job_id))) == 3


def test_plan_solves_on_the_gateway_that_it_names(gateway, client, tmp_path, monkeypatch):
    monkeypatch.delattr("isofront.local.solved_here")
    command(tmp_path)
    flags = "--protocol", tmp_path / "protocol.toml", "--front", 2, "--out", tmp_path / "out"
    invoke("plan", patient(tmp_path / "0.dcm"), *flags, "--solve", "--server", gateway.address)
    (job,) = client.jobs()
    stored = isofront.load_result(tmp_path / "out").plan(2)
    assert client.deliver(job.job_id, 2).shot_set == stored.shot_set


def test_a_result_whose_job_is_gone_is_still_solved_on_the_gateway(gateway, client):
    result = isofront.plan(CASE, Settings(front=3, choose_isocentres=False))
    planner = GatewayPlanner(gateway.client())
    solution = planner.solve(result, "shots <= 2")
    (job,) = client.jobs()
    planner.close()
    assert logged(gateway, "search started", job.job_id)
    assert not client.jobs()
    assert isofront.deliver(result, solution.plan).shot_set == solution.plan.shot_set


def test_a_killed_cohort_is_run_again_with_another_protocol_and_leaves_no_job(
    gateway, client, tmp_path
):
    patient(tmp_path / "in/0.dcm")
    arguments = command(tmp_path, "out", "--server", gateway.address)
    with subprocess.Popen([BIN / "isofront", *map(str, arguments)]) as first:
        eventually(lambda: list(tmp_path.glob("out/.staging/jobs/*")))
        kill_all(family(first))
    assert len(client.jobs()) == 1
    (tmp_path / "protocol.toml").write_text(PROTOCOL.replace("= 12", "= 13"))
    assert "1 of 1 patient(s) met every goal" in invoke(*arguments, "--overwrite").stdout
    assert not client.jobs()


def test_a_front_is_resumed_after_a_kill_and_is_the_same(gateway, client):
    settings = Settings(front=16, deliverable=True)
    clean = list(client.watch(finished_job(client, settings)))
    events, job_id = [], client.submit(CASE, settings).job_id
    for event in client.watch(job_id):
        events.append(event)
        if isinstance(event, Plan) and len(typed(events)) == 5 and gateway.logged("job succeeded"):
            gateway.restart()
    assert logged(gateway, "job started", job_id)
    assert typed(events) == typed(clean)
    assert sum(isinstance(e, Plan) for e in events) == sum(isinstance(e, Plan) for e in clean)
    eventually(lambda: not list((gateway.data / "jobs" / job_id).glob("sought-*")))


def test_a_client_whose_first_call_is_a_solve_waits_for_a_restart(gateway, client):
    job_id = finished_job(client)
    with ThreadPoolExecutor(1) as pool, gateway.client(patience_s=100) as fresh:
        solving = pool.submit(fresh.solve, job_id, QUICK, move_shots=True)
        eventually(lambda: logged(gateway, "search started", job_id))
        gateway.restart(after_s=3)
        assert solving.result().met


@pytest.mark.starts_ray
def test_a_task_that_is_cancelled_as_it_is_sent_costs_no_worker(tmp_path):
    storm = [sys.executable, "-m", "tests.support.cancel_storm", tmp_path]
    before, after = subprocess.check_output(storm, cwd=ROOT, timeout=240).split()
    assert before == after


@pytest.mark.starts_ray
def test_sigterm_lets_a_solve_finish_and_ends_one_that_outlasts_the_drain(tmp_path):
    flags = "--backend", "cpu", "--workers", 2, "--drain-seconds", 25
    with (
        Gateway(tmp_path, *flags) as gateway,
        gateway.client(patience_s=0) as client,
        ThreadPoolExecutor(1) as pool,
    ):
        job_id = finished_job(client)
        with long_solves(gateway, job_id, 1) as (endless,):
            quick = pool.submit(client.solve, job_id, "shots <= 1")
            eventually(lambda: len(logged(gateway, "search started", job_id)) == 2)
            gateway.process.send_signal(signal.SIGTERM)
            assert quick.result().met
            with pytest.raises(ServiceError, match="shutting down"):
                client.solve(job_id, QUICK)
            for worker in actors(gateway.process):  # However fast the machine, it cannot end now.
                worker.suspend()
            assert endless.exception(60).code() == StatusCode.UNAVAILABLE
        assert gateway.process.wait(30) == 0
    for line in gateway.output.partition('"draining"')[2].splitlines()[1:]:
        assert json.loads(line)["level"] == "INFO"


@pytest.mark.starts_ray
def test_a_gpu_runs_only_admm_and_the_other_cores_only_shots(tmp_path, program):
    program("g++")
    path = os.pathsep.join([*pretend_site.__path__, str(ROOT)])
    environment = os.environ | pretend_site.RESOURCES | {"PYTHONPATH": path}
    wanted = {"first_pass", "last_pass", "add_and_drop", "finish_fit", "finish"}
    with (
        Gateway(tmp_path, env=environment, has_dashboard=True) as gateway,
        gateway.client() as client,
    ):
        job_id = finished_job(client, Settings(front=2, deliverable=True, choose_isocentres=False))
        client.deliver(job_id, 0, max_shots=1, move_shots=True)

        def kinds():
            pattern = r'task_seconds_total\{.*kind="(\w+)".*task="(\w+)"'
            found = re.findall(pattern, scraped := scrape(gateway, r"Metrics: (\S+)"))
            is_whole = wanted <= {task for _, task in found}
            return is_whole and (found, scraped)

        found, scraped = eventually(kinds)
    on_gpu, on_cpu = ({task for own, task in found if own == kind} for kind in ("gpu", "cpu"))
    assert on_gpu & wanted == {"first_pass", "last_pass"}
    assert not on_gpu & on_cpu
    assert re.search(r'isofront_workers\{.*kind="gpu".*\} 1', scraped)
