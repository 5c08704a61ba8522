"""Runs the first pass for many lesions, planning each group as if the others were not there.

A group's low-dose volumes are then those of its own dose, wherever the others' may reach.
"""

from collections.abc import Generator, Sequence
from concurrent.futures import as_completed
from dataclasses import replace

import numpy as np

from isofront_planning.cases import Case, Method
from isofront_planning.dose import TIMES_PER_ISOCENTRE, BeamModel
from isofront_planning.evaluation import DoseTable, GridEvaluator, with_kept_rates
from isofront_planning.executor import Executor, InlineExecutor, Shared, Worker
from isofront_planning.formulation import Allotment, DosePoints, Group, Program, Term
from isofront_planning.geometry import farthest_first
from isofront_planning.passes import (
    FirstDoses,
    FirstPass,
    FirstPlans,
    Pass,
    Prepared,
    Sample,
    build_problem,
    carry_over,
    sample_first_pass,
    sample_second_pass,
)
from isofront_planning.patient import PatientModel
from isofront_planning.results import Progress
from isofront_solver import PrimalDual

#: The others' dose is flat across a group, so its mean is taken at only this many points.
_PROBES = 24


def first_pass_by_groups(
    executor: Executor, first: FirstPass, case: Shared[Case], prepared: Prepared
) -> Generator[Progress, None, tuple[Sample, dict[int, PrimalDual]]]:
    """Plan each group, and return the second pass's points and its coarsest plans' starts."""
    groups = sorted(prepared.groups, key=lambda group: -len(group.isocentres))
    parts = [executor.share(prepared.patient.of_group(group)) for group in groups]
    allotments = [prepared.allotment[group.lesions] for group in groups]
    planning = [
        executor.submit(plan_group, case, part, allotment, prepared.beam_on_scale, first)
        for part, allotment in zip(parts, allotments, strict=True)
    ]
    total = len(first.settings.weights)
    for done, future in enumerate(as_completed(planning), 1):
        future.result()
        yield Progress("pass1", done * total // len(groups), total)

    found = [future.result() for future in planning]
    # The coarsest plans span the others' doses well enough to say where limits may bind.
    coarse = list(found[0][1])
    own_times = [np.vstack([starts[plan].t for plan in coarse]) for _, starts, _ in found]
    times = _side_by_side(groups, own_times)
    dose = executor.share((prepared.patient.beam_model, times))
    seed = first.settings.seed
    sampling = [
        executor.submit(sample_among_others, part, group, dose, *own, allotment, seed)
        for part, group, own, allotment in zip(parts, groups, found, allotments, strict=True)
    ]
    samples, starts = zip(*(future.result() for future in sampling), strict=True)
    executor.drop(dose)
    for part in parts:
        executor.drop(part)
    return _joined(samples), {
        plan: PrimalDual(times[[row]], np.hstack([own[plan].x for own in starts]))
        for row, plan in enumerate(coarse)
    }


def plan_group(
    worker: Worker,
    case: Shared[Case],
    part: Shared[PatientModel],
    allotment: Allotment,
    beam_on_scale: float,
    first: FirstPass,
) -> tuple[Sample, dict[int, PrimalDual], FirstDoses]:
    """Run a whole first pass for one group, as a task. Return its points, starts and doses."""
    executor = InlineExecutor(worker)
    patient = part.fetch()
    sample = sample_first_pass(worker, part, allotment, beam_on_scale, first.settings.seed)
    tables = DoseTable(patient.limit_points_mm), DoseTable(patient.cells.centres_mm)
    evaluator = GridEvaluator(case, executor.share(patient), *tables)
    problem, _ = build_problem(worker, evaluator, sample, Method.ADAPTIVE, is_cold=True)
    program = executor.share(sample.program)
    step = Pass(
        Method.ADAPTIVE, program, executor.share(problem), first.recipe.first_pass_tolerance
    )
    found = _outcome(first.solve(executor, step))
    evaluator = with_kept_rates(
        executor, evaluator, TIMES_PER_ISOCENTRE * len(evaluator.engine().isocentres_mm)
    )
    return sample, found.starts, first.doses(executor, evaluator, found)


def sample_among_others(
    worker: Worker,
    part: Shared[PatientModel],
    group: Group,
    dose: Shared[tuple[BeamModel | None, np.ndarray]],
    first: Sample,
    starts: dict[int, PrimalDual],
    doses: FirstDoses,
    allotment: Allotment,
    seed: int,
) -> tuple[Sample, dict[int, PrimalDual]]:
    """Sample a group's second pass, with limit points where all groups' dose is highest."""
    backend = worker.backend
    engine, times = dose.fetch()
    assert engine is not None
    highest = [np.empty(0)]
    for limit in part.fetch().limits:
        total = DoseTable(limit.points_mm).dose(worker, engine, backend.upload(times))
        ratios = backend.download(total) / limit.room_gy
        highest.append((ratios / np.maximum(ratios.max(axis=1, keepdims=True), 1)).max(axis=0))
    ratios = np.maximum(np.concatenate(highest), doses.highest_ratios)
    second = sample_second_pass(worker, part, first, allotment, doses.volumes, ratios, seed)
    others = times.mean(axis=0, keepdims=True)
    others[:, group.rows] = 0
    second = replace(second, program=_in_background(worker, second.program, engine, others))
    return second, {plan: carry_over(at, first, second) for plan, at in starts.items()}


def _in_background(
    worker: Worker, program: Program, engine: BeamModel, others: np.ndarray
) -> Program:
    """Lighten the low-dose points by the other groups' part in the targets' dose.

    That dose lifts all of them over their thresholds, where alone only some would stay there. At
    full weight, a lesion would give up more coverage the more others there are.
    """
    points = program.points
    targets = points[points.term == Term.TARGET]
    probes = targets[farthest_first(targets.positions_mm, _PROBES)]
    dose = DoseTable(probes.positions_mm).dose(worker, engine, worker.backend.upload(others))
    own_part = 1 / (1 + float(dose.mean()) / probes.threshold_gy.mean())
    shares = points.share * np.where(points.is_low_dose, own_part, 1)
    return replace(program, points=replace(points, share=shares))


def _side_by_side(groups: Sequence[Group], times: Sequence[np.ndarray]) -> np.ndarray:
    """Join the groups' sector times into those of the whole head."""
    return np.hstack(times)[:, np.concatenate([group.rows for group in groups]).argsort()]


def _joined(samples: Sequence[Sample]) -> Sample:
    """Join the groups' samples into one program."""
    points = DosePoints.join(sample.program.points for sample in samples)
    counts = [int(sample.program.points.is_low_dose.sum()) for sample in samples]
    masks = [
        np.packbits(
            np.concatenate([np.unpackbits(m, count=n) for m, n in zip(plan, counts, strict=True)])
        )
        for plan in zip(*(np.asarray(sample.masks) for sample in samples), strict=True)
    ]
    return Sample(
        Program(points, samples[0].program.beam_on_scale),
        [name for sample in samples for name in sample.limit_names],
        np.array(masks),
        sum(sample.low_dose_count for sample in samples),
    )


def _outcome(steps: Generator[Progress, None, FirstPlans]) -> FirstPlans:
    """Run a generator to its end, and return what it returns."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            found: FirstPlans = end.value
            return found
