"""The two-pass optimisation of the paper's Section II.C, as a stream of events."""

from collections.abc import Generator, Iterator, Mapping
from dataclasses import replace
from time import perf_counter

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
    weighs_each_lesion,
)
from isofront_planning.dose import TIMES_PER_ISOCENTRE
from isofront_planning.evaluation import (
    NOT_COMPUTED,
    DoseTable,
    Evaluator,
    Event,
    Formulation,
    FrontError,
    GridEvaluator,
    MatrixEvaluator,
    Plan,
    Progress,
    Seconds,
    Summary,
    pareto_ids,
)
from isofront_planning.executor import Executor
from isofront_planning.formulation import Term, matrix_program
from isofront_planning.sweep.advice import advise
from isofront_planning.sweep.alone import first_pass_by_groups
from isofront_planning.sweep.checkpoint import Checkpoint
from isofront_planning.sweep.decomposition import Decomposition
from isofront_planning.sweep.dispatch import Solve, Work, dispatch, plan_shards, shard_size
from isofront_planning.sweep.front import first_shards, front_error, whole_front
from isofront_planning.sweep.meanwhile import KeptMeanwhile
from isofront_planning.sweep.point_targets import plan_points, point_weights
from isofront_planning.sweep.preparation import (
    Prepared,
    Sample,
    build_problem,
    check_time,
    model_patient,
    needs_blocks,
    prepare,
    sample_first_pass,
    sample_second_pass,
)
from isofront_planning.sweep.scouting import choose_isocentres
from isofront_planning.sweep.shards import Pass, last_pass
from isofront_planning.sweep.survey import carry_over, first_tolerance, run_first_pass, survey_all
from isofront_planning.sweep.waves import in_waves
from isofront_planning.sweep.weight_space import WeightSpace
from isofront_solver import PrimalDual, Shard

#: The estimated gap at which the last pass stops.
_LAST_TOLERANCE = 0.004
#: Bare matrices often have few points, and then flat optima, which need a finer rule.
_MATRIX_TOLERANCE = 0.0005


def plan_case(case: AnyCase, settings: Settings, executor: Executor) -> Iterator[Event]:
    """Progress throughout; one formulation; each plan as it is finished; and last, a summary."""
    events = resume_case(case, settings, executor, None, {})
    return (event for event in events if not isinstance(event, Checkpoint))


def resume_case(
    case: AnyCase,
    settings: Settings,
    executor: Executor,
    checkpoint: Checkpoint | None,
    finished: Mapping[int, Plan],
) -> Iterator[Event | Checkpoint]:
    """As `plan_case`, with a checkpoint between the passes. Finished plans are not repeated."""
    check_job(case, settings)
    sweep = _Sweep(case, settings, executor, finished)
    if isinstance(case, MatrixCase):
        return sweep.one_pass(case)
    return sweep.of_points(case) if has_point_targets(case) else sweep.two_passes(case, checkpoint)


class _Sweep:
    """Only coordinates. All that is costly runs in the executor's tasks."""

    def __init__(
        self, case: AnyCase, asked: Settings, executor: Executor, finished: Mapping[int, Plan]
    ) -> None:
        self.beam_data = beam_data_of(case)
        self.requirements = requirements_of(case)
        self.asked = asked
        #: Of a front, only the first few plans, whose weights are known once the lesions are.
        self.settings = asked
        self.space: WeightSpace | None = None
        self.executor = executor
        self.finished = finished
        self.started = self.last_lap = perf_counter()
        self.seconds = dict.fromkeys(("setup", "pass1", "dose", "pass2", "metrics"), 0.0)
        self.shards: list[Shard] = []

    def two_passes(self, case: Case, checkpoint: Checkpoint | None) -> Iterator[Event | Checkpoint]:
        executor = self.executor
        yield Progress("setup", 0, 1)
        shared = executor.share(case)
        # A job that an earlier release began goes on with the program that it has.
        each_lesion = (
            checkpoint.sample.program.prices_volume
            if checkpoint
            else weighs_each_lesion(self.asked)
        )
        placed = checkpoint.isocentres_mm if checkpoint else None
        patient = executor.submit(model_patient, shared, each_lesion, placed, self.asked).result()
        early = executor.submit(check_time, shared, patient).result()
        yield from (Progress("setup", 0, 1, warning) for warning in early)
        if self.asked.front:
            self.space = WeightSpace(len(case.organs), len(patient.anatomy.lesions))
            first = self.space.first(self.asked.front)
            self.settings = replace(self.asked, weights=first, front=None)
        is_free = placed is None and case.isocentres_mm is None and case.kernels is None
        chosen = None
        if is_free and self.settings.choose_isocentres:
            chosen = choose_isocentres(executor, case, patient)
        prepared = executor.submit(
            prepare, shared, patient, each_lesion, chosen, self.asked
        ).result()
        patient = prepared.patient
        limits = DoseTable(patient.limit_points_mm)
        evaluator = GridEvaluator(shared, executor.share(patient), limits, prepared.volumes)
        isocentres_mm = patient.engine(case).isocentres_mm
        rows = len(isocentres_mm) * TIMES_PER_ISOCENTRE
        entries = rows * prepared.allotment.budgets.sum()
        self.shards = (
            first_shards(self.settings.weights)
            if self.space
            else plan_shards(self.settings, executor, entries)
        )
        keeping = KeptMeanwhile(executor, evaluator, rows)
        if checkpoint is None:
            sample, starts = yield from self._first_pass(keeping, prepared)
            yield (checkpoint := Checkpoint(isocentres_mm, sample, starts))
        sample = checkpoint.sample
        evaluator = keeping.wait()
        yield Formulation(isocentres_mm, sample.program)
        starts = checkpoint.starts
        if needs_blocks(prepared.groups, is_front=self.space is not None):
            solve = self._by_groups(evaluator, prepared, checkpoint)
        else:
            # Groups that were planned alone overdose each other, which is a worse start than none.
            starts = {} if prepared.groups else starts
            solve = self._as_one(evaluator, sample, not starts, _LAST_TOLERANCE)
        work = Work(self.settings.weights, self.shards, sample.masks, starts)
        yield from self._last_pass(solve, work, sample, patient.warnings + early, patient.anatomy)

    def one_pass(self, case: MatrixCase) -> Iterator[Event]:
        yield Progress("setup", 0, 1)
        evaluator = MatrixEvaluator(self.executor.share(case))
        sample = Sample(*matrix_program(case))
        isocentres = case.matrices[0].rates_gy_per_min.shape[1] // TIMES_PER_ISOCENTRE
        yield Formulation(np.zeros((isocentres, 3)), sample.program)
        solve = self._as_one(evaluator, sample, True, _MATRIX_TOLERANCE)
        work = Work(self.settings.weights, plan_shards(self.settings, self.executor))
        yield from self._last_pass(solve, work, sample, [NOT_COMPUTED])

    def of_points(self, case: Case) -> Iterator[Event]:
        """A case of point targets needs no first pass, and is one task."""
        executor = self.executor
        yield Progress("setup", 0, 1)
        shared = executor.share(case)
        patient = executor.submit(model_patient, shared, False, None, self.asked).result()
        self._lap("setup")
        weights = point_weights(self.asked, len(case.organs))
        task = executor.submit(plan_points, shared, executor.share(patient), weights)
        formulation, plans = task.result()
        self._lap("pass2")
        yield formulation
        yield from (plan for plan in plans if plan.plan_id not in self.finished)
        yield Progress("pass2", len(plans), len(plans))
        yield self._summary(plans, patient.warnings)

    def _first_pass(
        self, keeping: KeptMeanwhile, prepared: Prepared
    ) -> Generator[Event, None, tuple[Sample, dict[int, PrimalDual]]]:
        """Returns the second pass's points, and where its coarsest plans start."""
        executor = self.executor
        settings = self.settings
        evaluator = keeping.bare
        yield Progress("pass1", 0, len(settings.weights))
        if prepared.groups:
            keeping.wait()
            self._lap("setup")
            found = yield from first_pass_by_groups(
                executor, settings, self.shards, evaluator.case, prepared
            )
            self._lap("pass1")
            return found
        patient = evaluator.patient
        allotment = prepared.allotment
        first = executor.submit(
            sample_first_pass, patient, allotment, prepared.beam_on_scale, settings.seed
        ).result()
        step = self._begin("pass1", evaluator, first, first_tolerance(allotment), is_cold=True)
        plans = yield from run_first_pass(executor, settings, self.shards, step)
        self._lap("pass1")
        findings = survey_all(executor, keeping.wait(), self.shards, plans)
        second = executor.submit(
            sample_second_pass,
            patient,
            first,
            allotment,
            findings.volumes,
            findings.highest_ratios,
            settings.seed,
        ).result()
        self._lap("dose")
        return second, {plan: carry_over(at, first, second) for plan, at in plans.starts.items()}

    def _as_one(
        self, evaluator: Evaluator, sample: Sample, is_cold: bool, tolerance: float
    ) -> Solve:
        executor = self.executor
        step = self._begin("pass2", evaluator, sample, tolerance, is_cold)
        shared = executor.share(evaluator)  # Its points would otherwise travel with every task.
        return lambda work: dispatch(
            executor, work, lambda batch: executor.submit(last_pass, step, shared, batch)
        )

    def _by_groups(
        self, evaluator: GridEvaluator, prepared: Prepared, checkpoint: Checkpoint
    ) -> Solve:
        sample = checkpoint.sample
        beams = prepared.patient.beam_model
        assert beams is not None
        times = np.vstack([start.t for start in checkpoint.starts.values()])
        whole = Decomposition.of(
            self.executor, evaluator, beams, sample.program, prepared.groups, times
        )
        self._lap("setup")
        return lambda work: in_waves(whole, work, _LAST_TOLERANCE)

    def _last_pass(
        self,
        solve: Solve,
        work: Work,
        sample: Sample,
        warnings: list[str],
        anatomy: Anatomy | None = None,
    ) -> Iterator[Event]:
        executor = self.executor
        total = self.asked.plan_count
        if self.space:
            work = whole_front(self.space, work, total, shard_size(executor))
        yield Progress("pass2", 0, total)
        plans: list[Plan] = []
        busy = 0.0
        prices = {}
        is_limit = sample.program.points.term == Term.LIMIT
        limits, owner = _limits_by_lesion(sample, anatomy)
        found: list[Plan] = []
        costs = []
        for part in solve(work):
            found += part.plans
            costs += [] if part.costs is None else [part.costs]
            plans += [self.finished.get(plan.plan_id, plan) for plan in part.plans]
            busy += part.dose_seconds
            for plan, x in zip(part.plans, part.point.x[:, is_limit], strict=True):
                prices[plan.plan_id] = dict(zip(limits, np.bincount(owner, x), strict=True))
            yield from (plan for plan in part.plans if plan.plan_id not in self.finished)
            yield Progress("pass2", len(plans), total)
        self._lap("pass2", "metrics", busy / max(executor.workers, 1))
        plans.sort(key=lambda plan: plan.plan_id)
        advice = advise(plans, prices, anatomy, self.requirements)
        error = front_error(self.space, found, np.vstack(costs)) if self.space else None
        yield self._summary(plans, [*warnings, *advice], error)

    def _summary(
        self, plans: list[Plan], warnings: list[str], error: FrontError | None = None
    ) -> Summary:
        pareto = pareto_ids(plans)
        self._lap("metrics")
        seconds = Seconds(**self.seconds, total=perf_counter() - self.started)
        backend, workers = self.executor.backend, self.executor.workers
        return Summary(pareto, backend, workers, tuple(warnings), seconds, self.beam_data, error)

    def _begin(
        self, stage: str, evaluator: Evaluator, sample: Sample, tolerance: float, is_cold: bool
    ) -> Pass:
        """Build a pass's matrix and share it. Its dose rates count as set-up."""
        executor = self.executor
        method = self.settings.method
        self._lap("setup")
        problem, rate_seconds = executor.submit(
            build_problem, evaluator, sample, method, is_cold
        ).result()
        step = Pass(method, executor.share(sample.program), executor.share(problem), tolerance)
        self._lap(stage, "setup", rate_seconds)
        return step

    def _lap(self, stage: str, other: str = "setup", other_seconds: float = 0.0) -> None:
        """Charge the time since the last lap to `stage`, less what belongs to `other`."""
        elapsed = perf_counter() - self.last_lap
        self.last_lap += elapsed
        self.seconds[other] += min(other_seconds, elapsed)
        self.seconds[stage] += elapsed - min(other_seconds, elapsed)


def _limits_by_lesion(
    sample: Sample, anatomy: Anatomy | None
) -> tuple[list[tuple[str, int]], np.ndarray]:
    """Each pair of a limit and a lesion that some of its points are nearest; each point's pair."""
    points = sample.program.points
    positions = points.positions_mm[points.term == Term.LIMIT]
    nearest = anatomy.nearest_lesion(positions)[0] if anatomy else np.zeros(len(positions), int)
    index: dict[tuple[str, int], int] = {}
    pairs = zip(sample.limit_names, nearest.tolist(), strict=True)
    owner = [index.setdefault(pair, len(index)) for pair in pairs]
    return list(index), np.array(owner, int)
