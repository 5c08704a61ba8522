"""One gateway on its private Ray, with two actors."""

import json
import os
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import grpc
import numpy as np
import psutil
import pytest
from google.rpc import error_details_pb2
from grpc import StatusCode
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from grpc_status import rpc_status

import isofront
from isofront import Client, Plan, Progress, ServiceError, Settings, slider_grid
from isofront_planning.delivery import sample_kernels
from isofront_planning.dose import default_machine_toml
from isofront_planning.evaluation import DoseCalculator
from isofront_protos.inputs import to_spec
from isofront_protos.v1 import planner_pb2 as pb
from isofront_protos.v1.planner_pb2_grpc import PlannerStub
from tests.support.cases import ball, beside_a_brainstem, rtstruct, save, small_case, sphere
from tests.support.cluster import Cable
from tests.support.processes import (
    ROOT,
    Gateway,
    actors,
    eventually,
    family,
    run,
    scrape,
)

TOKENS = {name: f"{name}-0123456789abcdef" for name in ("ward", "research")}
TINY = isofront.Case(
    [isofront.Target("T", ball(4, planes=6), 12)], isocentre_count=1, dose_point_count=500
)
ONE = Settings(slider_grid(1))
ENDLESS = Settings(slider_grid(60), "paper")


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    folder = tmp_path_factory.mktemp("service")
    (folder / "tokens").write_text("".join(f"{name} {token}\n" for name, token in TOKENS.items()))
    limits = ["--max-queued", 12, "--max-running", 1, "--max-upload-gib", 0.5, "--memory-gib", 4]
    with Gateway(
        folder,
        "--backend",
        "cpu",
        "--workers",
        2,
        "--token-file",
        folder / "tokens",
        *limits,
        has_dashboard=True,
    ) as running:
        yield running


@pytest.fixture
def client(gateway):
    with gateway.client(token=TOKENS["ward"]) as connected:
        yield connected
        for job in connected.jobs():
            connected.delete(job.job_id)


@pytest.fixture
def environment(gateway):
    return os.environ | {"ISOFRONT_SERVER": gateway.address, "ISOFRONT_TOKEN": TOKENS["ward"]}


def refusal(call, *arguments, **options):
    with pytest.raises(ServiceError) as caught:
        call(*arguments, **options)
    return caught.value.code


def start_endless_job(client):
    job = client.submit(small_case(), ENDLESS)
    next(e for e in client.watch(job.job_id) if isinstance(e, Progress) and e.stage == "pass1")
    time.sleep(1.5)
    return job


def test_plans_stream_from_two_actors_before_the_job_ends(
    client, small_result, assert_same_as_a_clean_run
):
    job = client.submit(small_result.case, small_result.settings)
    events = []
    states = []
    for event in client.watch(job.job_id):
        events.append(event)
        if isinstance(event, Plan):
            states.append(client.job(job.job_id).state)
    assert states[0] == "running"
    assert (events[-1].backend, events[-1].workers) == ("cpu", 2)
    assert_same_as_a_clean_run(events)


def test_an_actor_killed_in_each_pass_costs_only_its_shards(
    gateway, client, small_result, assert_same_as_a_clean_run
):
    job = client.submit(small_result.case, small_result.settings)
    events = []
    stages = {"pass1", "pass2"}
    for event in client.watch(job.job_id):
        events.append(event)
        if isinstance(event, Progress) and not event.done:
            victims = actors(gateway.process)  # Found early, since a pass is over quickly.
        elif isinstance(event, Progress) and event.stage in stages:
            stages.remove(event.stage)
            for actor in victims:
                actor.kill()
    assert {
        line["task"] for line in gateway.logged("task retried") if line["job_id"] == job.job_id
    } >= {"first_pass", "last_pass"}
    assert_same_as_a_clean_run(events)


def test_a_cut_connection_is_resumed(gateway, client, small_result, assert_same_as_a_clean_run):
    cable = Cable(gateway.port)
    events = []
    with Client(cable.address, token=TOKENS["ward"]) as cut_off:
        for event in cut_off.watch(cut_off.submit(small_result.case, small_result.settings).job_id):
            events.append(event)
            if isinstance(event, Progress):
                cable.cut()
    assert cable.connections > 1
    assert_same_as_a_clean_run(events)


def test_eight_clients_finish_while_health_answers_and_a_reader_stalls(gateway, client):
    stalled = client.watch(client.submit(TINY, Settings(slider_grid(15))).job_id)
    next(stalled)

    def plan(seed):
        with gateway.client(token=TOKENS["ward"]) as own:
            return own.plan(TINY, replace(ONE, seed=seed))

    with ThreadPoolExecutor(8) as pool, grpc.insecure_channel(gateway.address) as channel:
        futures = [pool.submit(plan, seed) for seed in range(8)]
        answers = []
        while not all(future.done() for future in futures):
            answers.append(
                health_pb2_grpc.HealthStub(channel)
                .Check(health_pb2.HealthCheckRequest(), timeout=10)
                .status
            )
            time.sleep(0.05)
        assert (
            "isofront_protos.v1.Planner"
            in ProtoReflectionDescriptorDatabase(channel).get_services()
        )
    assert [len(future.result().plans) for future in futures] == [1] * 8
    assert set(answers) == {health_pb2.HealthCheckResponse.SERVING}
    assert sum(isinstance(event, Plan) for event in stalled) == 225


def test_excess_load_is_refused_and_a_small_job_passes_the_huge_ones(gateway, client):
    huge = [client.submit(small_case(), Settings(slider_grid(50))) for _ in range(10)]
    assert refusal(client.submit, TINY, ONE) == StatusCode.RESOURCE_EXHAUSTED
    with gateway.client(token=TOKENS["research"]) as other:
        assert len(other.plan(TINY, ONE).plans) == 1
        assert (
            refusal(other.submit, replace(TINY, isocentre_count=1000, dose_point_count=200_000))
            == StatusCode.RESOURCE_EXHAUSTED
        )
    assert [client.job(job.job_id).state for job in huge] == ["running"] + ["queued"] * 9


def test_cancelling_frees_the_workers(gateway, client):
    job = start_endless_job(client)
    workers = actors(gateway.process)
    assert client.cancel(job.job_id).state == "cancelled"
    time.sleep(4)
    assert len(workers) == 2
    for worker in workers:
        with suppress(psutil.NoSuchProcess):  # One that is stuck in a library call is killed.
            assert worker.cpu_percent(0.3) < 30
    assert refusal(list, client.watch(job.job_id)) == StatusCode.ABORTED
    assert len(client.plan(TINY, ONE).plans) == 1


def test_metrics_and_named_actors_are_visible_during_a_job(gateway, client):
    client.plan(TINY, ONE)
    job = start_endless_job(client)
    plotted = re.findall(r"ray_isofront_\w+", (ROOT / "deploy/grafana-dashboard.json").read_text())
    wanted = [name for name in plotted if "retries" not in name or gateway.logged("task retried")]
    wanted.append(r'ray_isofront_jobs\{.*"running".*\} 1')

    def is_all_there():
        scraped = scrape(gateway, r"Metrics: (\S+)")
        return all(re.search(pattern, scraped) for pattern in wanted)

    eventually(is_all_there)
    listed = json.loads(scrape(gateway, r"dashboard: (\S+)", "/api/v0/actors"))["data"]["result"][
        "result"
    ]
    assert [actor["name"][:13] for actor in listed if actor["state"] == "ALIVE"] == [
        "isofront-cpu-"
    ] * 2
    eventually(
        lambda: (
            f"first_pass {job.job_id}"
            in scrape(gateway, r"dashboard: (\S+)", "/api/v0/tasks?limit=10000")
        )
    )
    listeners = {
        c.laddr.ip
        for p in family(gateway.process)
        for c in p.net_connections()
        if c.status == "LISTEN"
    }
    assert listeners <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}


def test_a_key_returns_the_first_job_and_a_watch_starts_anywhere(gateway, client):
    job = client.submit(TINY, ONE, key="once")
    assert client.submit(TINY, ONE, key="once").job_id == job.job_id
    assert (
        refusal(client.submit, TINY, replace(ONE, seed=1), key="once") == StatusCode.ALREADY_EXISTS
    )
    count = len(list(client.watch(job.job_id)))
    with grpc.insecure_channel(gateway.address) as channel:
        request = pb.WatchRequest(job_id=job.job_id, from_position=count - 1)
        (last,) = PlannerStub(channel).Watch(
            request, metadata=[("authorization", f"Bearer {TOKENS['ward']}")]
        )
    assert last.event.HasField("summary")
    client.delete(job.job_id)
    assert not (gateway.data / "jobs" / job.job_id).exists()


def test_tokens_and_other_callers_jobs(gateway, client):
    job = client.submit(TINY, ONE)
    for token in (None, "wrong-0123456789abcdef"):
        with gateway.client(token=token) as stranger:
            assert (
                refusal(stranger.submit, TINY, ONE)
                == refusal(stranger.jobs)
                == StatusCode.UNAUTHENTICATED
            )
    with gateway.client(token=TOKENS["research"]) as other:
        for call in (
            other.job,
            other.cancel,
            other.delete,
            other.input,
            lambda job_id: list(other.watch(job_id)),
        ):
            assert refusal(call, job.job_id) == StatusCode.NOT_FOUND
        assert job.job_id not in [each.job_id for each in other.jobs()]
    assert isinstance(list(client.watch(job.job_id))[-1], isofront.Summary)


def contours(spec):
    return spec.case.targets[0].geometry.contours


FAULTS = {
    "case.targets[0].dose_gy": lambda spec, _: setattr(
        spec.case.targets[0], "prescription_gy", np.nan
    ),
    "case.targets[0].contours": lambda _, data: data.__setitem__(
        slice(8), np.float64("nan").tobytes()
    ),
    "case.targets[0].contours.points_mm": lambda spec, _: contours(
        spec
    ).points_mm.shape.__setitem__(1, 2),
    "case.targets[0].contours.point_counts": lambda spec, _: contours(
        spec
    ).point_counts.shape.__setitem__(0, 5),
    "settings.weights": lambda spec, _: setattr(spec.settings.weights[0], "ring", np.nan),
    "payload_bytes": lambda _, data: data.extend(b"more"),
}


@pytest.mark.parametrize("field", FAULTS)
def test_invalid_input_is_refused_with_its_field(gateway, client, field):
    spec, payload = to_spec(TINY, ONE)
    FAULTS[field](spec, data := bytearray(b"".join(payload.pieces())))
    assert submit_raw(gateway, spec, data) == (StatusCode.INVALID_ARGUMENT, field)
    assert client.jobs() == []


def test_an_upload_past_the_limit_is_refused_before_it_is_sent(gateway, client):
    assert submit_raw(gateway, pb.JobSpec(payload_bytes=1 << 30), b"") == (
        StatusCode.RESOURCE_EXHAUSTED,
        "payload_bytes",
    )
    assert len(client.plan(TINY, ONE).plans) == 1


def submit_raw(gateway, spec, data):
    requests = [
        pb.SubmitRequest(header=pb.SubmitHeader(spec=spec)),
        pb.SubmitRequest(payload=bytes(data)),
    ]
    with grpc.insecure_channel(gateway.address) as channel, pytest.raises(grpc.RpcError) as caught:
        PlannerStub(channel).Submit(
            iter(requests), metadata=[("authorization", f"Bearer {TOKENS['ward']}")]
        )
    rpc_status.from_call(caught.value).details[0].Unpack(details := error_details_pb2.BadRequest())
    return caught.value.code(), details.field_violations[0].field


def test_a_mistake_found_on_a_worker_reaches_the_caller(client):
    with pytest.raises(ServiceError, match="outside the skull") as caught:
        client.plan(replace(TINY, skull=ball(50, (200, 0, 0))), ONE)
    assert (caught.value.code, client.jobs()[0].state) == (StatusCode.INVALID_ARGUMENT, "failed")


def test_kernels_and_matrices_travel_through_the_gateway(client):
    modelled = isofront.plan(TINY, replace(ONE, choose_isocentres=False))
    kernels = sample_kernels(DoseCalculator(modelled))
    assert kernels.rates_gy_per_min.nbytes > 4 << 20
    case = replace(TINY, kernels=kernels)
    (found,) = client.plan(case, ONE).plans
    (local,) = isofront.plan(case, ONE).plans
    assert found.metrics.columns() == pytest.approx(local.metrics.columns(), rel=0.01)
    # With one isocentre the optimum is flat, so only its value compares between the two sources.
    assert found.objective == pytest.approx(modelled.plans[0].objective, rel=0.03)
    np.testing.assert_array_equal(
        client.input(client.jobs()[0].job_id)[0].kernels.rates_gy_per_min, kernels.rates_gy_per_min
    )
    # One point, to which all eight sectors together give at most 3 Gy/min.
    matrix = isofront.RateMatrix("T", isofront.Role.TARGET, 12, np.tile([0.1, 0.2, 0.375], (1, 8)))
    assert client.plan(isofront.MatrixCase([matrix]), ONE).plans[
        0
    ].metrics.beam_on_min == pytest.approx(4, rel=0.005)


def test_the_command_lines_verbs_and_no_identifier_on_the_gateway(
    gateway, client, environment, tmp_path
):
    path = save(rtstruct([("Secret lesion", sphere(3))]), tmp_path / "rs.dcm")
    job_id = run(
        "jobs", "submit", path, "--target", "secret lesion=12", "--grid", 1, env=environment
    ).stdout.strip()
    run("jobs", "watch", job_id, "--out", tmp_path / "out", "--input", path, env=environment)
    assert "PATIENT-4711" in (tmp_path / "out/manifest.json").read_text()
    assert "succeeded  1/1" in run("jobs", "list", env=environment).stdout
    stored = b"".join(file.read_bytes() for file in gateway.data.rglob("*") if file.is_file())
    assert b"Secret lesion" in stored
    assert not re.search(rb"PATIENT-4711|Confidential|2\.25\.[123]", stored)
    assert "Secret" not in gateway.output
    run("jobs", "delete", job_id, env=environment)
    assert "no job with that id" in run("jobs", "get", job_id, env=environment, status=2).stderr


def test_the_cpp_example_plans_a_case(gateway, client, environment, program, tmp_path):
    program("grpc_cpp_plugin")
    subprocess.run(
        ["make", "-C", ROOT / "examples/cpp", f"BUILD={tmp_path}"], check=True, capture_output=True
    )
    output = subprocess.check_output(
        [tmp_path / "plan", gateway.address], env=environment, text=True
    )
    coverages = [float(value) for value in re.findall(r"coverage (\S+),", output)]
    assert len(coverages) == 9
    assert min(coverages) > 0.9


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("stream_plans", r"(\d .* min\n){9}"),
        ("from_masks", r"Plan \d: \d+ shots, coverage 0\.9[89]"),
    ],
)
def test_the_python_examples_run(client, environment, name, expected):
    assert re.match(
        expected,
        subprocess.check_output(
            [sys.executable, ROOT / f"examples/{name}.py"], env=environment, text=True
        ),
    )


def test_watching_a_job_with_another_patients_input_is_refused(client, environment, tmp_path):
    path = save(rtstruct([("T", sphere(4.1, planes=6))]), tmp_path / "other.dcm")
    arguments = "watch", client.submit(TINY, ONE).job_id, "--out", tmp_path / "out", "--input", path
    assert "not this job's input" in run("jobs", *arguments, env=environment, status=2).stderr
    assert not (tmp_path / "out").exists()


def test_plan_says_how_long_the_gateway_keeps_the_job_or_deletes_it(
    gateway, client, environment, tmp_path
):
    path = save(rtstruct([("T", sphere(3))]), tmp_path / "rs.dcm")
    plan = "plan", path, "--target", "T=12", "--grid", 1, "--server", gateway.address, "--out"
    said = run(*plan, tmp_path / "kept", env=environment).stdout
    run(*plan, tmp_path / "deleted", "--delete-job", env=environment)
    (job,) = client.jobs()
    assert f"keeps job {job.job_id}, with its contours for 30 days" in said
    assert f"until {job.expires.astimezone():%Y-%m-%d}" in said
    assert (job.expires - job.created).days == 30


def test_a_job_that_names_no_machine_keeps_the_built_in_one(gateway, client):
    spec, payload = to_spec(TINY, ONE)
    spec.case.ClearField("machine_toml")
    requests = [pb.SubmitRequest(header=pb.SubmitHeader(spec=spec))]
    requests += [pb.SubmitRequest(payload=piece) for piece in payload.pieces()]
    with grpc.insecure_channel(gateway.address) as channel:
        metadata = [("authorization", f"Bearer {TOKENS['ward']}")]
        job_id = PlannerStub(channel).Submit(iter(requests), metadata=metadata).job.job_id
    assert list(client.watch(job_id))[-1].beam_data == TINY.machine.label
    assert client.input(job_id)[0].machine_toml == default_machine_toml()


def test_the_gateway_gives_the_librarys_shots_with_their_dose(client):
    case, settings = small_case(), Settings(slider_grid(2))
    job = client.submit(case, settings)
    result = isofront.Result.collect(case, settings, client.watch(job.job_id))
    here = isofront.deliver(result, isofront.blend(result, 0.3, 0.6), max_shots=4)
    there = client.deliver(
        job.job_id, (0.3, 0.6), max_shots=4, seconds_between_shots=9, with_dose=True
    )
    assert [s.collimators_mm for s in there.shots] == [s.collimators_mm for s in here.shots]
    assert there.after.columns() == pytest.approx(here.after.columns(), rel=1e-3)
    assert there.treatment_min == pytest.approx(
        there.after.beam_on_min + (len(there.shots) - 1) * 9 / 60
    )

    grid = there.dose
    hottest = np.unravel_index(grid.dose_gy.argmax(), grid.dose_gy.shape)
    point = grid.origin_mm + grid.spacing_mm * np.array([hottest[::-1]])
    rates = isofront.dose_rates(result.formulation.isocentres_mm, point, skull=case.skull)
    assert grid.dose_gy.max() == pytest.approx((rates[..., 0] * there.times_min).sum(), rel=1e-3)

    assert client.deliver(job.job_id, 3).dose is None
    assert refusal(client.deliver, job.job_id, 4) == StatusCode.INVALID_ARGUMENT
    assert refusal(client.deliver, "0" * 32, 0) == StatusCode.NOT_FOUND


def test_a_front_is_made_and_solved_on_the_gateway(client):
    case = beside_a_brainstem(fractions=2).with_protocol(
        require="Cochlea mean <= 3 Gy", goals="coverage >= 98 %, shots <= 6"
    )
    job = client.submit(case, isofront.Settings(front=14))
    result = isofront.Result.collect(*client.input(job.job_id), client.watch(job.job_id))
    assert (job.plans_total, len(result.plans), result.case.goals) == (14, 14, case.goals)
    assert max(p.metrics.structure("Cochlea").mean_gy for p in result.plans) < 3.001
    solution = client.solve(job.job_id)
    assert (solution.met, solution.plan_id, len(solution.scores)) == (True, 14, 3)
    assert client.solve(job.job_id).plan_id == 14
    assert tuple(client.deliver(job.job_id, 14).shots) == solution.plan.shots
    missed = client.solve(job.job_id, "shots <= 6, lesion 2 coverage >= 0.9")
    assert (missed.met, missed.plan_id, missed.conflicts[0].nearest) == (False, 15, (None,))
    with pytest.raises(isofront.ServiceError, match="no metric 'Chiasm'"):
        client.solve(job.job_id, "Chiasm <= 8")
