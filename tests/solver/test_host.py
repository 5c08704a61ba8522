"""Limits of the container, and the checks that a back end must pass."""

import json
import os
import subprocess
import sys
from contextlib import nullcontext
from unittest.mock import Mock

import numpy as np
import pytest

import isofront
from isofront_cluster.admission import Admission
from isofront_cluster.config import Config
from isofront_planning.executor import Worker
from isofront_planning.sweep import check_worker
from isofront_solver import BackendUnavailable, open_backend, solve_adaptive
from isofront_solver.backends import host
from isofront_solver.backends.cuda import CudaBackend
from tests.support.cases import small_case
from tests.support.pretend_gpu import pretend_backend
from tests.support.processes import invoke

GIB = 2**30
LAYOUTS = {
    "0::/pod/box": {
        "pod/memory.max": GIB // 2,
        "pod/memory.current": GIB // 4,
        "pod/memory.stat": f"anon 1\ninactive_file {GIB // 8}",
        "pod/box/memory.max": "max",
        "pod/box/cpu.max": "50000 100000",
    },
    "4:memory:/hidden\n1:cpu,cpuacct:/hidden": {
        "memory/memory.limit_in_bytes": GIB // 2,
        "memory/memory.usage_in_bytes": GIB // 8,
        "cpu/cpu.cfs_quota_us": 100_000,
        "cpu/cpu.cfs_period_us": 100_000,
    },
}


@pytest.mark.parametrize("membership", LAYOUTS)
def test_a_containers_limits_bound_memory_and_cores(membership, tmp_path, monkeypatch):
    for name, content in (LAYOUTS[membership] | {"self": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(host, "_GROUPS", tmp_path)
    monkeypatch.setattr(host, "_MEMBERSHIP", tmp_path / "self")
    assert Admission(Config()).memory_bytes == int(0.6 * GIB / 2)
    assert open_backend("cpu").free_bytes() == 3 * GIB // 8
    assert host.usable_cores() == 1


def test_doctor_reports_versions_limits_and_a_working_cpu():
    report = json.loads(invoke("doctor", "--json").stdout)
    assert report["versions"]["isofront"] == isofront.__version__
    assert report["cores"] == host.usable_cores()
    assert report["devices"][0]["fault"] == ""
    assert bool(report["no_gpu"]) == (len(report["devices"]) == 1)


@pytest.fixture
def gpu(program, tmp_path, monkeypatch):
    """The stand-in, as this machine's one GPU."""
    program("g++")
    backend = pretend_backend(tmp_path)
    monkeypatch.setattr(
        "isofront_planning.executor.open_backend",
        lambda name, *_: backend if name == "cuda" else open_backend(name),
    )
    found = {"gpu_names": lambda: ["Pretend"], "using_gpu": nullcontext}
    for name, value in (found | {"gpu_libraries": lambda: {"CUDA": "0"}}).items():
        monkeypatch.setattr(f"isofront_planning.sweep.self_check.{name}", value)
    return backend


def test_doctor_passes_a_right_gpu_and_fails_one_whose_dose_is_off(gpu, monkeypatch):
    assert "GPU 0: Pretend: passed" in invoke("doctor").stdout
    monkeypatch.setattr(gpu, "download", lambda array: 1.01 * array.values)
    assert "dose rates differ from the CPU's" in invoke("doctor", status=1).stdout
    with pytest.raises(isofront.InputError, match="failed its check"):
        check_worker(Worker(gpu))


def test_a_gpu_without_its_libraries_or_with_tf32_does_not_open(gpu, monkeypatch):
    gpu.check_libraries()
    with monkeypatch.context() as patch, pytest.raises(BackendUnavailable, match="CUPY_TF32"):
        patch.setenv("CUPY_TF32", "1")
        gpu.check_libraries()
    monkeypatch.setattr(gpu.xp, "dot", Mock(side_effect=ImportError("no libcublas")), raising=False)
    with pytest.raises(BackendUnavailable, match=r"libraries do not work .no libcublas"):
        gpu.check_libraries()


def test_uploads_avoid_the_pinned_pool_and_clocks_wait_for_the_device():
    backend = CudaBackend(cupy := Mock(), Mock())
    backend.upload(np.ones(3))
    Worker(backend).clock()
    called = [call[0] for call in cupy.mock_calls]
    assert called == ["empty", "empty().set", "cuda.runtime.deviceSynchronize"]


def test_a_batch_is_halved_when_cublas_cannot_allocate(gpu, monkeypatch):
    sizes = []

    def cramped(backend, problem, bounds, *rest):
        sizes.append(len(bounds))
        if len(bounds) > 2:
            raise RuntimeError("CUBLAS_STATUS_ALLOC_FAILED")
        return solve_adaptive(backend, problem, bounds, *rest)

    monkeypatch.setattr("isofront_planning.passes.shards.solve_adaptive", cramped)
    settings = isofront.Settings(isofront.slider_grid(2))
    result = isofront.plan(small_case(isocentre_count=1), settings, backend="cuda")
    assert (sizes[:3], len(result.plans)) == ([4, 2, 2], 4)


@pytest.mark.slow
def test_cupy_imports_where_its_cache_cannot_be_made(tmp_path):
    (tmp_path / "file").touch()
    code = """
import os
from isofront_solver.backends.gpus import import_cupy
print(import_cupy().__name__, os.environ["CUPY_CACHE_IN_MEMORY"])"""
    environment = os.environ | {"CUPY_CACHE_DIR": str(tmp_path / "file" / "cache")}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment) == b"cupy 1\n"
