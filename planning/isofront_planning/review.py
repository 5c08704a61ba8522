"""Works on the plans of a result, in this process: blends, evaluates and refines them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isofront_planning.case import Case, MatrixCase
from isofront_planning.dose.table import DoseTable, blocks_to_keep
from isofront_planning.errors import InputError
from isofront_planning.executor import Shared, Worker, local_backend
from isofront_planning.judge import GridJudge, Judge
from isofront_planning.matrix_case import MatrixJudge
from isofront_planning.plans import Metrics, Plan, Result
from isofront_planning.program import Program
from isofront_planning.scene import Scene, build_scene
from isofront_planning.settings import Method, Weights
from isofront_planning.sweep.shards import Batch, Pass, finish, solve
from isofront_solver import Point, Status, scale_for_speed, with_inverse

REFINED_GAP = 0.002
_REFINING_TOLERANCES = 0.001 * 0.4 ** np.arange(7)


@dataclass(frozen=True, eq=False)
class Choice:
    """A plan, or a blend of neighbouring plans."""

    label: str
    weights: Weights
    #: [isocentre, sector, collimator]
    times_min: np.ndarray
    #: The plan itself, or the one that counts for most in the blend.
    nearest: Plan
    is_blend: bool = False


def choose(plan: Plan | Choice) -> Choice:
    if isinstance(plan, Choice):
        return plan
    return Choice(f"Plan {plan.plan_id}", plan.weights, plan.times_min, plan)


def blend(result: Result, s_ld: float, s_bot: float) -> Choice:
    """The bilinear blend of the four plans around a slider setting, or else the nearest plan.

    Dose is linear in time, so a blend keeps every limit that its plans keep.
    """
    weights = Weights.from_sliders(s_ld, s_bot)
    at = {(p.weights.s_ld, p.weights.s_bot): p for p in result.plans if p.weights.s_ld is not None}
    if not at:
        raise InputError("These plans were made from explicit weights, and have no sliders.")
    settings, wanted = np.array(list(at), dtype=float), np.array([s_ld, s_bot])
    shares = {
        (a, b): share_a * share_b
        for a, share_a in _brackets(settings[:, 0], s_ld)
        for b, share_b in _brackets(settings[:, 1], s_bot)
    }
    if len(shares) == 1 or not shares.keys() <= at.keys():
        return choose(list(at.values())[np.linalg.norm(settings - wanted, axis=1).argmin()])
    times = np.sum([share * at[corner].times_min for corner, share in shares.items()], axis=0)
    nearest = at[max(shares, key=shares.__getitem__)]
    return Choice(f"Blend at {s_ld:.2f}, {s_bot:.2f}", weights, times, nearest, is_blend=True)


def _brackets(values: np.ndarray, wanted: float) -> list[tuple[float, float]]:
    nearest = values[np.abs(values - wanted).argmin()]
    if abs(nearest - wanted) < 1e-6 or not values.min() < wanted < values.max():
        return [(nearest, 1.0)]
    low, high = values[values < wanted].max(), values[values > wanted].min()
    return [(low, (high - wanted) / (high - low)), (high, (wanted - low) / (high - low))]


def own_program(result: Result, plan: Plan) -> Program:
    """The program without the points that the plan gives no weight."""
    program = result.formulation.program
    kept = program.point_weights(plan.weights, plan.low_dose_mask) > 0
    return replace(program, points=program.points[kept])


class Review:
    """Rebuilds a result's geometry once, to give the dose and metrics of any sector times."""

    def __init__(self, result: Result, keep_rates: bool = False) -> None:
        """`keep_rates` spends memory to make repeated evaluations quick."""
        self.result, self._keep_rates = result, keep_rates
        self.worker = Worker(local_backend())

    @property
    def case(self) -> Case:
        if isinstance(self.result.case, MatrixCase):
            raise InputError("This needs geometry, and the case was given as bare matrices.")
        return self.result.case

    @cached_property
    def scene(self) -> Scene:
        return build_scene(self.case, self.result.formulation.isocentres_mm)

    @cached_property
    def judge(self) -> Judge:
        if isinstance(case := self.result.case, MatrixCase):
            return MatrixJudge(Shared(lambda: case))
        tables = self.tables(self.scene.limit_points_mm, self.scene.volume_points_mm)
        return GridJudge(Shared(lambda: self.case), Shared(lambda: self.scene), *tables)

    def tables(self, *point_sets_mm: np.ndarray) -> list[DoseTable]:
        tables = [DoseTable(points) for points in point_sets_mm]
        if not self._keep_rates:
            return tables
        source = self.scene.source(self.case)

        def kept(points: np.ndarray) -> Shared[np.ndarray]:
            rates = source.rates(self.worker.backend, points)
            return Shared(lambda: rates)

        blocks = blocks_to_keep(tables, self.result.plans[0].times_min.size)
        return [replace(t, kept=tuple(map(kept, b))) for t, b in zip(tables, blocks, strict=True)]

    def metrics(self, times_min: np.ndarray) -> Metrics:
        judge, times = self.judge, times_min.reshape(1, -1)
        return judge.metrics(self.worker, times, judge.limit_ratios(self.worker, times))[0]

    def dose_gy(self, times_min: np.ndarray, points_mm: np.ndarray | DoseTable) -> np.ndarray:
        table = points_mm if isinstance(points_mm, DoseTable) else DoseTable(points_mm)
        return table.dose(self.worker, self.scene.source(self.case), times_min.reshape(1, -1))[0]

    def refine(self, plan: Plan) -> Plan:
        """Solve the plan's own program until it is certified within 0.2 % of optimal."""
        backend, program = self.worker.backend, own_program(self.result, plan)
        problem = with_inverse(
            backend, scale_for_speed(backend, program.problem(backend, self.judge.source()))
        )
        batch, iterations = (
            Batch(np.array([plan.plan_id]), [plan.weights], [None], None),
            plan.iterations,
        )
        for tolerance in _REFINING_TOLERANCES:
            step = Pass(
                Method.ADAPTIVE, Shared(lambda: program), Shared(lambda: problem), tolerance
            )
            bounds, solved = solve(self.worker, step, batch)
            (better,), _ = finish(self.worker, step, self.judge, batch, bounds, solved)
            batch, iterations = (
                replace(batch, start=Point(solved.t, solved.x)),
                iterations + better.iterations,
            )
            best = min(plan, better, key=lambda candidate: candidate.objective)
            plan = replace(
                best,
                lower_bound=max(plan.lower_bound, better.lower_bound),
                low_dose_mask=plan.low_dose_mask,
            )
            if plan.gap <= REFINED_GAP:
                break
        status = Status.CONVERGED if plan.gap <= REFINED_GAP else Status.NOT_CONVERGED
        return replace(plan, status=status, iterations=iterations)
