import os
import re
import shutil
import sqlite3
import subprocess
import time
import tomllib
from contextlib import closing
from unittest.mock import Mock

import cupy
import pytest
import yaml
from kubernetes_validate import validate
from packaging.requirements import Requirement

from isofront import InputError, Plan
from isofront_cluster.admission import Admission
from isofront_cluster.config import Config
from isofront_cluster.jobs import Jobs
from isofront_cluster.placement import seats
from isofront_cluster.security import Security
from isofront_cluster.store import Job, State, Store
from isofront_planning.dose import Machine, first_machine_toml
from isofront_planning.executor import LocalExecutor
from isofront_planning.sweep import resume_case
from isofront_protos.stored import read_input, write_durably
from tests.support.processes import BIN, ROOT


def job(name, owner="a", memory_bytes=1, flops=1e15):
    return Job(name, owner, None, "", 1, memory_bytes, flops, time.time())


@pytest.mark.parametrize(("most", "threads"), [(None, [1] * 11), (3, [4, 4, 3]), (1, [8])])
def test_cpu_workers_never_oversubscribe(most, threads):
    nodes = [
        {"NodeID": name, "Resources": {"CPU": cores}}
        for name, cores in (("head", 0), ("a", 8), ("b", 3))
    ]
    found = seats(nodes, "cpu", most)
    assert [seat.threads for seat in sorted(found, key=lambda seat: seat.node_id)] == threads


@pytest.mark.parametrize(
    ("most", "gpus", "cpus"),
    [(None, "aabb", "aaaaaacc"), (1, "a", "aaaaaaa"), (3, "aab", "aaaaaa")],
)
def test_the_cores_that_gpus_leave_get_workers_of_their_own(most, gpus, cpus):
    sizes = {"head": (0, 0), "a": (8, 2), "b": (1, 2), "c": (2, 0)}
    nodes = [{"NodeID": k, "Resources": {"CPU": c, "GPU": g}} for k, (c, g) in sizes.items()]
    found = seats(nodes, "cuda", most)
    assert "".join(seat.node_id for seat in found if seat.gpus) == gpus
    assert "".join(seat.node_id for seat in found if not seat.gpus) == cpus
    for node, (cores, _) in sizes.items():
        assert sum(seat.threads for seat in found if seat.node_id == node) <= cores


def test_the_queue_takes_callers_in_turn_and_respects_memory():
    admission = Admission(Config(max_running=2, memory_bytes=10))
    running = [job("running", memory_bytes=6)]
    assert admission.next_job([job("older"), job("newer", "b")], running).id == "newer"
    assert admission.next_job([job("large", memory_bytes=5), job("later")], running) is None
    assert (
        admission.next_job([job("large", memory_bytes=5), job("small", flops=1)], running).id
        == "small"
    )


def test_only_ended_jobs_expire(tmp_path):
    with closing(Store(tmp_path)) as store:
        store.add(job("ended"))
        store.set_state("ended", State.SUCCEEDED)
        jobs = [Jobs(Config(retention_days=days), store, Mock(), Mock()) for days in (1, 0)]
        store.add(job("waiting"))
        for keeper, left in zip(jobs, (["ended", "waiting"], ["waiting"]), strict=True):
            keeper.delete_expired()
            assert sorted(each.id for each in store.find("TRUE")) == left


def test_a_store_refuses_a_second_gateway_and_a_newer_format(tmp_path):
    with closing(Store(tmp_path)), pytest.raises(InputError, match="Another gateway"):
        Store(tmp_path)
    with closing(sqlite3.connect(tmp_path / "jobs.sqlite3")) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="newer isofront"):
        Store(tmp_path)


def test_a_job_of_store_format_1_still_resumes(tmp_path):
    with (
        closing(
            Store(shutil.copytree(ROOT / "tests/stored/gateway-1", tmp_path / "data"))
        ) as store,
        LocalExecutor() as executor,
    ):
        (stored,) = store.find("ended IS NULL")
        events = list(
            resume_case(
                *read_input(store.folder(stored.id)), executor, store.checkpoint(stored.id), {}
            )
        )
    assert events[-1].beam_data == Machine.from_toml(first_machine_toml()).label
    assert "A better beam model exists" in " ".join(events[-1].warnings)
    assert all(getattr(event, "stage", "") != "pass1" for event in events)
    assert sum(isinstance(event, Plan) for event in events) == stored.plans_total == 4


def test_kubernetes_manifests_fit_the_schemas():
    documents = [
        d
        for path in (ROOT / "deploy/kubernetes").iterdir()
        for d in yaml.safe_load_all(path.read_text())
    ]
    (cluster,) = [document["spec"] for document in documents if document["kind"] == "RayCluster"]
    # KubeRay's own schema is not at hand, but most of a RayCluster is pod templates.
    pods = [
        {"apiVersion": "v1", "kind": "Pod"} | g["template"]
        for g in (cluster["headGroupSpec"], *cluster["workerGroupSpecs"])
    ]
    for document in pods + [document for document in documents if document["kind"] != "RayCluster"]:
        validate(document, "1.32", strict=True)
    assert f"ray=={cluster['rayVersion']}" in (ROOT / "constraints.txt").read_text()


def test_the_compose_file_fits_its_schema():
    subprocess.run(
        [
            BIN / "check-jsonschema",
            "--builtin-schema",
            "compose-spec",
            ROOT / "deploy/compose.yaml",
        ],
        check=True,
    )


def test_the_head_pod_can_hold_what_the_gateway_admits_and_keeps_rays_ports():
    manifest = yaml.safe_load((ROOT / "deploy/kubernetes/ray-cluster.yaml").read_text())
    head, gateway = manifest["spec"]["headGroupSpec"]["template"]["spec"]["containers"]
    admitted_gib = int(re.search(r"--memory-gib=(\d+)", " ".join(gateway["command"]))[1])
    assert int(gateway["resources"]["limits"]["memory"].removesuffix("Gi")) > admitted_gib
    assert {port["containerPort"] for port in head["ports"]} >= {6379, 8265, 8080}


def test_the_cuda_extras_admit_only_the_cupy_that_was_checked():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    for (text,) in (extras["cuda12"], extras["cuda13"]):
        assert list(Requirement(text).specifier.filter([cupy.__version__, "14.3.0"])) == [
            cupy.__version__
        ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_a_token_file_however_it_was_saved(encoding, tmp_path):
    (path := tmp_path / "tokens").write_bytes("# Ward\r\nsüd 0123456789abcdef\r\n".encode(encoding))
    call = Mock(invocation_metadata=lambda: [("authorization", "Bearer 0123456789abcdef")])
    assert Security(Config(token_file=path)).caller(call) == "token:süd"


def test_a_renamed_file_is_flushed_and_then_its_folder(tmp_path, monkeypatch):
    flushed = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: flushed.append(os.fstat(descriptor).st_ino))
    write_durably(tmp_path / "file", [b"content"])
    assert flushed == [(tmp_path / "file").stat().st_ino, tmp_path.stat().st_ino]
