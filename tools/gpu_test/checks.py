"""Holds what a GPU computes against the CPU and HiGHS. Each check yields its findings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from isofront_planning.cases import Case, Settings, phantom, slider_grid
from isofront_planning.dose import Machine, build_beam_model, default_machine_toml
from isofront_planning.executor import LocalExecutor, Worker, local_backend, usable_cores
from isofront_planning.results import Result
from isofront_planning.sweep import check_worker, plan_case
from tests.support.primal import optimum

#: HiGHS takes about a second for each plan of this case.
SMALL = replace(phantom("VS01"), isocentre_count=4, dose_point_count=2000)


@dataclass(frozen=True)
class Finding:
    """One measured figure, and the most that it may be."""

    what: str
    value: float
    most: float | None = None

    @property
    def has_passed(self) -> bool:
        return self.most is None or self.value <= self.most  # NaN does not pass.


def solver() -> Iterator[Finding]:
    """The solver's kernel, products and inverse"""
    gpu, cpu, rng = local_backend("cuda"), local_backend(), np.random.default_rng(0)
    check_worker(Worker(gpu))
    arrays = list(rng.standard_normal((6, 33, 1001), np.float32))
    arrays[5] = arrays[4] + np.abs(arrays[5])
    arrays[4][:, ::3], arrays[5][:, ::4] = -np.inf, np.inf
    copies = list(map(gpu.upload, arrays))
    cpu.step(*arrays, -1.0, 2.0, 0.8)
    gpu.step(*copies, -1.0, 2.0, 0.8)
    yield Finding("A step's error", _error(list(map(gpu.download, copies[:2])), arrays[:2]), 1e-5)

    left, matrix = rng.standard_normal((2, 300, 300), np.float32)
    product = gpu.multiply(gpu.upload(left), gpu.upload(matrix), gpu.empty(300, 300))
    yield Finding("A product's error", _error(gpu.download(product), left @ matrix), 1e-5)
    definite = matrix.astype(float) @ matrix.T / 300 + np.eye(300)
    inverse = gpu.download(gpu.invert(gpu.upload(definite)))
    yield Finding("An inverse's error", _error(inverse @ definite, np.eye(300)), 1e-6)


def dose() -> Iterator[Finding]:
    """Dose rates"""
    gpu, rng = local_backend("cuda"), np.random.default_rng(0)
    machine = Machine.from_toml(default_machine_toml())
    beams = build_beam_model(machine, rng.uniform(-5, 5, (5, 3)), None, 3.0, 90.0)
    points_mm = rng.uniform(-20, 20, (3001, 3))
    found, expected = beams.rates(gpu, points_mm), beams.rates(local_backend(), points_mm)
    yield Finding("The error from the CPU's", _error(gpu.download(found), expected), 1e-3)


def passes() -> Iterator[Finding]:
    """Both passes"""
    for method, size in (("adaptive", 3), ("paper", 1)):
        settings = Settings(slider_grid(size), method, choose_isocentres=False)
        found, expected = (planned(SMALL, settings, backend) for backend in ("cuda", "cpu"))
        yield from _beside_the_cpu(f"{method} method", found, expected)
        plans = found.plans[::4]
        optima = np.array([optimum(found, plan)[0] for plan in plans])
        above = np.array([plan.objective for plan in plans]) / optima - 1
        yield Finding(f"Objective over HiGHS's, {method} method", above.max(), 0.01)
        bounds = np.array([plan.lower_bound for plan in plans]) / optima - 1
        yield Finding(f"Lower bound over HiGHS's optimum, {method} method", bounds.max(), 1e-5)


def fronts() -> Iterator[Finding]:
    """Fronts, with isocentres that the optimiser chooses"""
    for name, case in (("one tumour", SMALL), ("two lesions", phantom("METS2"))):
        found = planned(case, Settings(front=5), "cuda")
        unconverged = sum(plan.status != "converged" for plan in found.plans)
        yield Finding(f"Plans that did not converge, {name}", unconverged, 0)
        yield Finding(f"Median certified gap, {name}", _median_gap(found), 0.05)


def speed(name: str, size: int) -> Iterator[Finding]:
    """A whole job beside the CPU"""
    case, settings = phantom(name), Settings(slider_grid(size))
    what, seconds = f"{name}, {settings.plan_count} plans", {}
    for backend, device in (("cuda", "one GPU"), ("cpu", f"{usable_cores()} cores")):
        started = perf_counter()
        found = planned(case, settings, backend)
        seconds[backend] = perf_counter() - started
        yield Finding(f"{what}, seconds on {device}", seconds[backend])
        yield Finding(f"{what}, median certified gap on {device}", _median_gap(found), 0.05)
    yield Finding("The CPU's time over the GPU's", seconds["cpu"] / seconds["cuda"])


def service(gpus: int) -> Iterator[Finding]:
    """A deliverable front through a gateway and pinned actors"""
    from isofront import Client
    from isofront_cluster.embedded import embedded_service

    settings = Settings(front=3, deliverable=True, choose_isocentres=False)
    with embedded_service("cuda", None) as (address, token), Client(address, token=token) as client:
        found = client.plan(SMALL, settings)
    assert found.summary is not None
    on_gpus = found.summary.workers if found.summary.backend == "cuda" else 0
    yield Finding("GPUs without a worker", gpus - on_gpus, 0)
    yield Finding("Deliverable plans that are missing", settings.total_count - len(found.plans), 1)
    yield from _beside_the_cpu("ideal plans", found, planned(SMALL, settings, "cpu"))


def planned(case: Case, settings: Settings, backend: str) -> Result:
    """Make a case's ideal plans in this process."""
    with LocalExecutor(backend) as executor:
        return Result.collect(case, settings, plan_case(case, settings, executor))


def _beside_the_cpu(what: str, found: Result, expected: Result) -> Iterator[Finding]:
    """Compare objectives. Each device draws its second pass's points from its own first pass."""
    ratios = [found.plan(plan.plan_id).objective / plan.objective for plan in expected.plans]
    yield Finding(f"Objective off the CPU's, {what}", np.abs(np.log(ratios)).max(), 0.05)


def _median_gap(result: Result) -> float:
    return float(np.median([plan.gap for plan in result.plans]))


def _error(found: np.ndarray | list[np.ndarray], expected: np.ndarray | list[np.ndarray]) -> float:
    """Measure the largest difference, as a part of the largest value."""
    return float(np.abs(np.subtract(found, expected)).max() / np.abs(expected).max())
