"""Runs a small dose calculation and solve, which compiles a back end and shows that it works."""

from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from isofront_planning.cases import Weights
from isofront_planning.dose import (
    TIMES_PER_ISOCENTRE,
    Machine,
    build_beam_model,
    default_machine_toml,
)
from isofront_planning.errors import InputError
from isofront_planning.executor import Worker, local_backend
from isofront_planning.formulation import DosePoints, Program, Term
from isofront_solver import (
    BackendUnavailable,
    certify,
    gpu_libraries,
    gpu_names,
    scale_for_speed,
    solve_adaptive,
    using_gpu,
    with_inverse,
)

#: The trial problem's calibration. Any would do.
_DOSE_RATE_GY_PER_MIN = 3.0
#: Rates in float32 agree far better than this, in whatever order a device sums them.
_DOSE_TOLERANCE = 1e-3
#: Two devices may stop at different iterates, whose objectives differ by less than this.
_OBJECTIVE_TOLERANCE = 0.02


@dataclass(frozen=True, eq=False)
class _Outcome:
    """The dose rates and plans that one back end made of the trial problem."""

    #: [isocentre · sector · collimator, point]. The first point is the first isocentre.
    rates_gy_per_min: np.ndarray
    objectives: np.ndarray
    lower_bounds: np.ndarray
    dose_seconds: float
    solve_seconds: float


@dataclass(frozen=True)
class DeviceReport:
    """How one device did on the trial problem."""

    name: str
    libraries: dict[str, str]
    #: Why it cannot be used. Empty if it works, and only then are the other fields known.
    fault: str = ""
    #: The largest differences from the CPU's, relative to the largest rate and to each objective.
    dose_error: float | None = None
    objective_error: float | None = None
    dose_seconds: float | None = None
    solve_seconds: float | None = None


def check_worker(worker: Worker) -> None:
    """Raise an InputError if a worker's back end gives wrong numbers."""
    outcome = _run_trial(worker, isocentres=2, points=200)
    on_cpu = _run_trial(Worker(local_backend()), 2, 200) if worker.backend.runs_cuda else outcome
    _compare(outcome, on_cpu)


def check_devices() -> tuple[list[DeviceReport], str]:
    """Try the CPU and each GPU. Return their reports, and the reason if no GPU is seen."""
    with threadpool_limits(1):
        reports = [_report("CPU, one core", "cpu", {})]
        try:
            names = gpu_names()
        except BackendUnavailable as error:
            return reports, str(error)
        for index, name in enumerate(names):
            with using_gpu(index):
                reports.append(_report(f"GPU {index}: {name}", "cuda", gpu_libraries()))
    return reports, ""


def _report(name: str, backend: str, libraries: dict[str, str]) -> DeviceReport:
    try:
        worker = Worker(local_backend(backend))
        check_worker(worker)  # Compiles, so that the larger trial's times are those of a job.
        outcome = _run_trial(worker, isocentres=16, points=4000)
        on_cpu = outcome if backend == "cpu" else _run_trial(Worker(local_backend()), 16, 4000)
        errors = _compare(outcome, on_cpu)
    except Exception as error:  # Whatever goes wrong is what the report is for.
        return DeviceReport(name, libraries, fault=f"{type(error).__name__}: {error}")
    return DeviceReport(name, libraries, "", *errors, outcome.dose_seconds, outcome.solve_seconds)


def _run_trial(worker: Worker, isocentres: int, points: int) -> _Outcome:
    """Solve four plans for a ball of radius 6 mm."""
    backend = worker.backend
    rng = np.random.default_rng(0)
    directions = rng.normal(size=(points, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    centres = directions[:isocentres] * np.linspace(0, 4, isocentres)[:, None]
    machine = Machine.from_toml(default_machine_toml())
    model = build_beam_model(machine, centres, None, _DOSE_RATE_GY_PER_MIN, 90.0)
    target = DosePoints.of(Term.TARGET, 6 * directions[::2], 12, 1)
    ring = DosePoints.of(Term.RING, 6.5 * directions[1::2], 12, 1)
    program = Program(DosePoints.join([target, ring]), _DOSE_RATE_GY_PER_MIN / 12)

    started = worker.clock()
    rates = model.rates(backend, np.vstack([centres[:1], program.points.positions_mm]))
    dose_seconds = worker.clock() - started
    problem = program.problem(backend, model)
    weights = [Weights(1, 0.4, 0, beam_on) for beam_on in (0.002, 0.004, 0.008, 0.016)]
    bounds = program.bounds(weights, [None] * len(weights)).on(backend)
    started = worker.clock()
    problem = with_inverse(backend, scale_for_speed(backend, problem))
    solved = solve_adaptive(backend, problem, bounds, None, 0.002, most_iterations=3000)
    proof = certify(backend, problem, bounds, solved).off(backend)
    solve_seconds = worker.clock() - started
    return _Outcome(
        backend.download(rates), proof.objective, proof.lower_bound, dose_seconds, solve_seconds
    )


def _compare(outcome: _Outcome, on_cpu: _Outcome) -> tuple[float, float]:
    """Return the errors in dose and objective, or raise. NaN fails each of the tests."""
    rates = on_cpu.rates_gy_per_min
    dose_error = float(np.abs(outcome.rates_gy_per_min - rates).max() / rates.max())
    objective_error = float(np.abs(outcome.objectives / on_cpu.objectives - 1).max())
    calibration = outcome.rates_gy_per_min[2:TIMES_PER_ISOCENTRE:3, 0].sum() / _DOSE_RATE_GY_PER_MIN
    gaps = 1 - outcome.lower_bounds / outcome.objectives
    passed = {
        "its dose at the focus is not the calibration's": abs(calibration - 1) < _DOSE_TOLERANCE,
        "its dose rates differ from the CPU's": dose_error < _DOSE_TOLERANCE,
        "its plans differ from the CPU's": objective_error < _OBJECTIVE_TOLERANCE,
        "its plans cannot be certified": ((gaps >= 0) & (gaps < 0.1)).all(),
    }
    if faults := [fault for fault, has_passed in passed.items() if not has_passed]:
        raise InputError(f"The back end failed its check: {'; '.join(faults)}.", "backend")
    return dose_error, objective_error
