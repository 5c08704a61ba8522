import ctypes
import os
import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import isofront
from isofront_planning import executor
from isofront_planning.dose.beams import cuda_source
from isofront_planning.evaluation import DoseCalculator
from isofront_solver import BackendUnavailable, coarse_to_fine, open_backend
from isofront_solver.backends.cuda import step_source
from tests.support.cases import ball, metastases, small_case
from tests.support.pretend_gpu import pretend_backend
from tests.support.processes import ROOT

CPU = open_backend("cpu")


def why_no_gpu():
    try:
        open_backend("cuda")
    except BackendUnavailable as error:
        return f"{error} `make gpu-test` proves a real one."
    return ""


@pytest.fixture(scope="module", params=["host build", "real GPU"])
def cuda(request, program, tmp_path_factory):
    if request.param == "real GPU":
        return pytest.skip(reason) if (reason := why_no_gpu()) else open_backend("cuda")
    program("g++")
    return pretend_backend(tmp_path_factory.mktemp("kernels"))


@settings(max_examples=150)
@given(
    st.integers(1, 27),
    st.integers(1, 150),
    st.sampled_from([1, 15, 16, 64, 65, 200, 2048, 4100]),
    st.sampled_from([0, 0.5, 1]),
)
def test_narrow_products_match_blas(plans, rows, columns, unused):
    rng = np.random.default_rng(rows)
    matrix, v, x = (
        rng.standard_normal(s, np.float32)
        for s in ((rows, columns), (plans, rows), (plans, columns))
    )
    v[:, rng.random(rows) < unused] = x[:, : int(unused * columns)] = 0
    np.testing.assert_allclose(
        CPU.multiply(v, matrix, CPU.empty(plans, columns)), v @ matrix, atol=1e-3
    )
    np.testing.assert_allclose(
        CPU.multiply_transposed(x, matrix, CPU.empty(plans, rows)), x @ matrix.T, atol=1e-3
    )


@pytest.mark.slow
def test_the_tiles_for_processors_without_avx512_are_right_too(tmp_path):
    code = """
from unittest.mock import patch
import numba, tests.conftest
with patch("llvmlite.binding.get_host_cpu_features", dict):
    from isofront_solver.backends.tiles import LANES
from tests.solver.test_backends import test_narrow_products_match_blas
test_narrow_products_match_blas()
print(LANES)
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", code]
    assert subprocess.check_output(command, env=environment, cwd=ROOT, text=True) == "8\n"


@given(st.integers(1, 300), st.sampled_from([np.float32, np.float64]))
def test_the_cpus_inverse_is_one(size, precision):
    root = np.random.default_rng(size).standard_normal((size, size))
    matrix = root @ root.T / size + np.eye(size)
    np.testing.assert_allclose(
        CPU.invert(matrix.astype(precision)) @ matrix,
        np.eye(size),
        atol=100 * np.finfo(precision).eps,
    )


@pytest.mark.parametrize("rows", [7, 1400, 2900])
def test_idle_cores_change_no_bit_of_a_result(rows):
    rng = np.random.default_rng(rows)
    matrix, v, x = (rng.random(s, np.float32) for s in ((rows, 2500), (5, rows), (5, 2500)))
    some_rows, some_columns = rng.permutation(rows), rng.permutation(2500)[:2000]

    def results(backend):
        gram = np.eye(rows, dtype=np.float32)
        backend.add_gram(matrix, gram)
        return (
            np.tril(gram),
            backend.multiply(v, matrix, backend.empty(5, 2500)),
            backend.multiply_transposed(x, matrix, backend.empty(5, rows)),
            backend.submatrix(matrix, some_rows, some_columns),
        )

    gram = np.tril(matrix @ matrix.T + np.eye(rows))
    expected = gram, v @ matrix, x @ matrix.T, matrix[np.ix_(some_rows, some_columns)]
    helped = results(open_backend("cpu", 1, lambda: 3))
    for alone, with_help, by_numpy in zip(results(CPU), helped, expected, strict=True):
        np.testing.assert_array_equal(alone, with_help)
        np.testing.assert_allclose(alone, by_numpy, rtol=1e-4)


@pytest.mark.parametrize("source", [step_source, cuda_source])
def test_kernels_compile_under_nvrtc(source):
    (folder,) = find_spec("nvidia.cuda_nvrtc").submodule_search_locations
    ctypes.CDLL(next(Path(folder).glob("lib/libnvrtc-builtins.so*")))
    nvrtc = ctypes.CDLL(next(Path(folder).glob("lib/libnvrtc.so*")))
    handle = ctypes.c_void_p()
    size = ctypes.c_size_t()
    assert (
        nvrtc.nvrtcCreateProgram(ctypes.byref(handle), source().encode(), b"k.cu", 0, None, None)
        == 0
    )
    assert (
        nvrtc.nvrtcCompileProgram(handle, 1, (ctypes.c_char_p * 1)(b"--gpu-architecture=sm_86"))
        == 0
    )
    assert nvrtc.nvrtcGetCUBINSize(handle, ctypes.byref(size)) == 0
    assert size.value > 1000


def test_the_cuda_step_matches_the_cpu_step(cuda):
    arrays = list(np.random.default_rng(0).standard_normal((6, 5, 37), np.float32))
    arrays[5] = arrays[4] + np.abs(arrays[5])
    arrays[4][:, ::3] = -np.inf
    arrays[5][:, ::4] = np.inf
    copies = [cuda.upload(array) for array in arrays]
    CPU.step(*arrays, -1.0, 2.0, 0.8)
    cuda.step(*copies, -1.0, 2.0, 0.8)
    np.testing.assert_allclose([cuda.download(copy) for copy in copies[:2]], arrays[:2], atol=1e-5)


def test_cuda_dose_rates_match_the_cpus(cuda, small_result):
    model = DoseCalculator(small_result).patient.beam_model
    points = small_result.formulation.program.points.positions_mm[::7]
    np.testing.assert_allclose(
        cuda.download(model.rates(cuda, points)), model.rates(CPU, points), rtol=1e-3, atol=1e-7
    )


@pytest.mark.parametrize(
    ("method", "size", "is_grouped"),
    [("adaptive", 3, False), ("paper", 1, False), ("adaptive", 1, True)],
)
def test_both_passes_on_cuda_match_the_cpu(cuda, method, size, is_grouped, monkeypatch):
    case = small_case(isocentre_count=3)
    if is_grouped:
        organs = [isofront.Organ("Nerve", ball(2, (0, 7, 0)), 8)]
        case = metastases(
            50.0 * np.eye(4, 3), 2.5, organs=organs, isocentre_count=4, dose_point_count=1600
        )
        monkeypatch.setattr("isofront_planning.formulation.groups._BLOCK_ISOCENTRES", 1)
        monkeypatch.setattr("isofront_planning.evaluation.patched_table._FEW_RATES", 0)
    grid = isofront.Settings(isofront.slider_grid(size), method)
    found, expected = on_cuda_and_cpu(cuda, case, grid)
    assert found.summary.backend == "cuda"
    for plan, other in zip(found.plans, expected.plans, strict=True):
        assert plan.objective == pytest.approx(other.objective, rel=0.02)
        assert plan.metrics.columns() == pytest.approx(other.metrics.columns(), rel=0.05)


def test_a_front_with_a_mean_limit_runs_on_cuda(cuda):
    case = small_case(isocentre_count=3).with_protocol(require="Cochlea mean <= 1.5 Gy")
    found, expected = on_cuda_and_cpu(cuda, case, isofront.Settings(front=11))
    assert found.plans[0].objective == pytest.approx(expected.plans[0].objective, rel=0.02)
    assert max(plan.metrics.structure("Cochlea").mean_gy for plan in found.plans) < 1.501


@pytest.mark.skipif(not why_no_gpu(), reason="there is a GPU")
def test_asking_for_an_absent_gpu_is_an_error():
    with pytest.raises(isofront.InputError, match=r"No usable GPU|libraries do not work"):
        isofront.plan(small_case(), backend="cuda")


def on_cuda_and_cpu(cuda, case, settings):
    """The CPU gets the other's isocentres and wide shards, or it would solve other programs."""
    with patch.object(executor, "open_backend", lambda *_: cuda):
        found = isofront.plan(case, settings, backend="cuda")
    given = replace(case, isocentres_mm=found.formulation.isocentres_mm, isocentre_count=None)
    with patch(
        "isofront_planning.passes.dispatch.coarse_to_fine",
        lambda positions, _: coarse_to_fine(positions, 512, is_wide=True),
    ):
        return found, isofront.plan(given, settings)
