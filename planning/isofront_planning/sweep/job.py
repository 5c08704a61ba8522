"""Runs the two-pass optimisation of the paper's Section II.C, as a stream of events."""

from collections.abc import Generator, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from isofront_planning.cases import (
    Anatomy,
    AnyCase,
    Case,
    MatrixCase,
    Settings,
    beam_data_of,
    check_job,
    has_point_targets,
    requirements_of,
    weighs_organs,
)
from isofront_planning.decomposition import (
    Decomposition,
    first_pass_by_groups,
    needs_blocks,
    second_pass_by_blocks,
)
from isofront_planning.dose import TIMES_PER_ISOCENTRE
from isofront_planning.evaluation import (
    NOT_COMPUTED,
    BackgroundRates,
    DoseTable,
    Evaluator,
    GridEvaluator,
    KeptPatient,
    MatrixEvaluator,
)
from isofront_planning.executor import Executor
from isofront_planning.formulation import APPENDIX, matrix_program, recipe_for
from isofront_planning.front import WeightSpace, first_shards, front_error, whole_front
from isofront_planning.isocentres import choose_isocentres
from isofront_planning.passes import (
    Checkpoint,
    FirstPass,
    Pass,
    Prepared,
    Sample,
    Solve,
    Work,
    build_problem,
    carry_over,
    dispatch,
    last_pass,
    model_patient,
    plan_shards,
    prepare,
    sample_first_pass,
    sample_second_pass,
    shard_size,
)
from isofront_planning.patient import PatientModel
from isofront_planning.results import (
    Event,
    Formulation,
    FrontError,
    Plan,
    Progress,
    Summary,
    pareto_ids,
)
from isofront_planning.sweep.advice import LimitPrices, advise, limit_prices_of
from isofront_planning.sweep.point_targets import plan_points, point_weights
from isofront_planning.sweep.quickest import check_time
from isofront_planning.sweep.stopwatch import Stopwatch
from isofront_solver import PrimalDual

#: The last pass stops at this estimated gap. `refine` takes a chosen plan further.
_LAST_TOLERANCE = 0.004
#: Bare matrices often have few points, and then flat optima, which need a finer rule.
_MATRIX_TOLERANCE = 0.0005


def plan_case(
    case: AnyCase, settings: Settings, executor: Executor, kept: KeptPatient | None = None
) -> Iterator[Event]:
    """Run a job. It yields progress, one formulation, each finished plan, and last a summary."""
    events = resume_case(case, settings, executor, None, {}, kept)
    return (event for event in events if not isinstance(event, Checkpoint))


def resume_case(
    case: AnyCase,
    settings: Settings,
    executor: Executor,
    checkpoint: Checkpoint | None,
    finished: Mapping[int, Plan],
    kept: KeptPatient | None = None,
) -> Iterator[Event | Checkpoint]:
    """Run a job from a checkpoint, or else yield one on the way. `finished` plans are not sent."""
    check_job(case, settings)
    job = _Job(case, settings, executor, finished)
    if isinstance(case, MatrixCase):
        return job.plan_matrices(case)
    if has_point_targets(case):
        return job.plan_points(case)
    return job.plan_volumes(case, checkpoint, kept or KeptPatient())


class _Job:
    """Coordinates one job. All that is costly runs in the executor's tasks."""

    def __init__(
        self, case: AnyCase, settings: Settings, executor: Executor, finished: Mapping[int, Plan]
    ) -> None:
        self._case = case
        self._settings = settings
        self._executor = executor
        self._finished = finished
        self._clock = Stopwatch()

    def plan_volumes(
        self, case: Case, checkpoint: Checkpoint | None, kept: KeptPatient
    ) -> Iterator[Event | Checkpoint]:
        """Model the patient, choose the isocentres, and run the two passes."""
        executor = self._executor
        yield Progress("setup", 0, 1)
        shared = executor.share(case)
        recipe = recipe_for(self._settings, checkpoint.sample.program if checkpoint else None)
        resumed_mm = checkpoint.isocentres_mm if checkpoint else None
        patient = executor.submit(model_patient, shared, recipe, resumed_mm).result()
        early = executor.submit(check_time, shared, patient).result()
        yield from (Progress("setup", 0, 1, warning) for warning in early)
        chosen_mm = None if checkpoint else self._chosen_isocentres(case, patient)
        prepared = executor.submit(
            prepare, shared, patient, recipe, chosen_mm, weighs_organs(self._settings)
        ).result()

        patient = prepared.patient
        kept.keep(case, patient)
        limits = DoseTable(patient.limit_points_mm)
        evaluator = GridEvaluator(shared, executor.share(patient), limits, prepared.volumes)
        isocentres_mm = patient.engine(case).isocentres_mm
        rows = len(isocentres_mm) * TIMES_PER_ISOCENTRE
        rates = BackgroundRates(executor, evaluator, rows)
        first = self._first_pass_of(prepared, rows)
        if checkpoint is None:
            sample, starts = yield from self._run_first_pass(first, rates, prepared)
            yield (checkpoint := Checkpoint(isocentres_mm, sample, starts))

        evaluator = rates.wait()
        yield Formulation(isocentres_mm, checkpoint.sample.program)
        solve, starts = self._second_pass_of(evaluator, prepared, checkpoint)
        work = Work(first.settings.weights, first.shards, checkpoint.sample.masks, starts)
        warnings = patient.warnings + early
        yield from self._run_last_pass(solve, work, checkpoint.sample, warnings, patient.anatomy)

    def plan_matrices(self, case: MatrixCase) -> Iterator[Event]:
        """Solve bare matrices in one pass, since they have no grid to sample again."""
        yield Progress("setup", 0, 1)
        evaluator = MatrixEvaluator(self._executor.share(case))
        sample = Sample(*matrix_program(case))
        isocentres = case.matrices[0].rates_gy_per_min.shape[1] // TIMES_PER_ISOCENTRE
        yield Formulation(np.zeros((isocentres, 3)), sample.program)
        solve = self._as_one_program(evaluator, sample, _MATRIX_TOLERANCE, is_cold=True)
        work = Work(self._settings.weights, plan_shards(self._settings, self._executor))
        yield from self._run_last_pass(solve, work, sample, [NOT_COMPUTED])

    def plan_points(self, case: Case) -> Iterator[Event]:
        """Solve a case of point targets, whose program is so small that it is one task."""
        executor = self._executor
        yield Progress("setup", 0, 1)
        shared = executor.share(case)
        patient = executor.submit(model_patient, shared, APPENDIX, None).result()
        self._clock.lap("setup")
        weights = point_weights(self._settings, len(case.organs))
        task = executor.submit(plan_points, shared, executor.share(patient), weights)
        formulation, plans = task.result()
        self._clock.lap("pass2")
        yield formulation
        yield from (plan for plan in plans if plan.plan_id not in self._finished)
        yield Progress("pass2", len(plans), len(plans))
        yield self._summary(plans, patient.warnings)

    def _chosen_isocentres(self, case: Case, patient: PatientModel) -> np.ndarray | None:
        """Let the optimiser choose the isocentres, unless the case or the settings fix them."""
        is_free = case.isocentres_mm is None and case.kernels is None
        if is_free and self._settings.choose_isocentres:
            return choose_isocentres(self._executor, case, patient)
        return None

    def _first_pass_of(self, prepared: Prepared, rows: int) -> FirstPass:
        """Say which plans the first pass has. Of a front, those are its middle and its extremes."""
        settings = self._settings
        if settings.front:
            weights = WeightSpace.of(prepared.patient.anatomy).first(settings.front)
            settings = replace(settings, weights=weights, front=None, deliverable=False)
            return FirstPass(settings, first_shards(weights), prepared.recipe)
        entries = rows * prepared.allotment.budgets.sum()
        return FirstPass(settings, plan_shards(settings, self._executor, entries), prepared.recipe)

    def _run_first_pass(
        self, first: FirstPass, rates: BackgroundRates, prepared: Prepared
    ) -> Generator[Event, None, tuple[Sample, dict[int, PrimalDual]]]:
        """Run the first pass. Return the second's points, and where its coarsest plans start."""
        executor, seed = self._executor, self._settings.seed
        evaluator = rates.bare
        yield Progress("pass1", 0, len(first.settings.weights))
        if prepared.groups:
            rates.wait()
            self._clock.lap("setup")
            found = yield from first_pass_by_groups(executor, first, evaluator.case, prepared)
            self._clock.lap("pass1")
            return found
        patient, allotment = evaluator.patient, prepared.allotment
        sample = executor.submit(
            sample_first_pass, patient, allotment, prepared.beam_on_scale, seed
        ).result()
        tolerance = prepared.recipe.first_pass_tolerance
        step = self._begin_pass("pass1", evaluator, sample, tolerance, is_cold=True)
        plans = yield from first.solve(executor, step)
        self._clock.lap("pass1")
        doses = first.doses(executor, rates.wait(), plans)
        second = executor.submit(
            sample_second_pass,
            patient,
            sample,
            allotment,
            doses.volumes,
            doses.highest_ratios,
            seed,
        ).result()
        self._clock.lap("dose")
        return second, {plan: carry_over(at, sample, second) for plan, at in plans.starts.items()}

    def _second_pass_of(
        self, evaluator: GridEvaluator, prepared: Prepared, checkpoint: Checkpoint
    ) -> tuple[Solve, dict[int, PrimalDual]]:
        """Build the second pass, in blocks or as one program. Return it with its plans' starts."""
        sample, starts = checkpoint.sample, checkpoint.starts
        if not needs_blocks(prepared.groups, prepared.recipe):
            # Groups that were planned apart overdose each other, which is a worse start than none.
            starts = {} if prepared.groups else starts
            solve = self._as_one_program(evaluator, sample, _LAST_TOLERANCE, is_cold=not starts)
            return solve, starts
        beams = prepared.patient.beam_model
        assert beams is not None
        times = np.vstack([start.t for start in starts.values()])
        whole = Decomposition.of(
            self._executor, evaluator, beams, sample.program, prepared.groups, times
        )
        self._clock.lap("setup")
        return partial(second_pass_by_blocks, whole, tolerance=_LAST_TOLERANCE), starts

    def _as_one_program(
        self, evaluator: Evaluator, sample: Sample, tolerance: float, is_cold: bool
    ) -> Solve:
        """Build a last pass whose plans all share one matrix."""
        executor = self._executor
        step = self._begin_pass("pass2", evaluator, sample, tolerance, is_cold)
        shared = executor.share(evaluator)  # Its points would otherwise travel with every task.
        return lambda work: dispatch(
            executor, work, lambda batch: executor.submit(last_pass, step, shared, batch)
        )

    def _begin_pass(
        self, stage: str, evaluator: Evaluator, sample: Sample, tolerance: float, is_cold: bool
    ) -> Pass:
        """Build a pass's matrix and share it. The time for its dose rates counts as set-up."""
        executor, method = self._executor, self._settings.method
        self._clock.lap("setup")
        problem, rate_seconds = executor.submit(
            build_problem, evaluator, sample, method, is_cold
        ).result()
        step = Pass(method, executor.share(sample.program), executor.share(problem), tolerance)
        self._clock.lap(stage, "setup", rate_seconds)
        return step

    def _run_last_pass(
        self,
        solve: Solve,
        work: Work,
        sample: Sample,
        warnings: list[str],
        anatomy: Anatomy | None = None,
    ) -> Iterator[Event]:
        """Yield each plan as it is finished, and then the summary."""
        executor, total = self._executor, self._settings.plan_count
        space = WeightSpace.of(anatomy) if anatomy and self._settings.front else None
        if space:
            work = whole_front(space, work, total, shard_size(executor))
        yield Progress("pass2", 0, total)
        limit_prices = limit_prices_of(sample, anatomy)
        solved: dict[int, Plan] = {}
        prices: dict[int, LimitPrices] = {}
        costs: dict[int, np.ndarray] = {}
        dose_seconds = 0.0
        for part in solve(work):
            ids = part.plan_ids.tolist()
            solved |= zip(ids, part.plans, strict=True)
            prices |= zip(ids, map(limit_prices, part.point.x), strict=True)
            if part.costs is not None:
                costs |= zip(ids, part.costs, strict=True)
            dose_seconds += part.dose_seconds
            yield from (plan for plan in part.plans if plan.plan_id not in self._finished)
            yield Progress("pass2", len(solved), total)
        self._clock.lap("pass2", "metrics", dose_seconds / max(executor.workers, 1))

        ids = sorted(solved)
        plans = [self._finished.get(i, solved[i]) for i in ids]
        advice = advise(plans, prices, anatomy, requirements_of(self._case))
        error = None
        if space:
            error = front_error(space, [solved[i] for i in ids], np.array([costs[i] for i in ids]))
        yield self._summary(plans, [*warnings, *advice], error)

    def _summary(
        self, plans: list[Plan], warnings: list[str], error: FrontError | None = None
    ) -> Summary:
        pareto = pareto_ids(plans)
        self._clock.lap("metrics")
        backend, workers = self._executor.backend, self._executor.workers
        seconds, beam_data = self._clock.seconds(), beam_data_of(self._case)
        return Summary(pareto, backend, workers, tuple(warnings), seconds, beam_data, error)
