"""Chooses the isocentres by candidate pricing, once for all of a job's plans.

In each round a few coarse plans are solved roughly. Busy isocentres then climb the gradient of
their price, and idle ones jump to the candidates that are worth most, or are dropped at the end.
Neither the job's weights nor its seed play any part.
"""

import numpy as np

from isofront_planning.cases import Anatomy, Case, course_rate_gy_per_min, slider_list
from isofront_planning.dose import nearest_typable, rows_of
from isofront_planning.executor import Executor, Shared, Worker
from isofront_planning.formulation import (
    Allotment,
    DosePoints,
    Program,
    close_groups,
    limit_points,
    own_budgets,
    shell_points,
    target_points,
)
from isofront_planning.geometry import inside_any
from isofront_planning.isocentres.geometric import ORGAN_CLEARANCE_MM
from isofront_planning.isocentres.pricing import DualPrices
from isofront_planning.patient import PatientModel
from isofront_solver import scale_for_speed, solve_roughly, with_inverse

#: The coarse plans are the four corners of the sliders and their middle.
_PLANS = slider_list([(0, 0), (0, 1), (1, 0), (1, 1), (0.5, 0.5)])
#: The isocentres move in this many rounds. Idle ones jump in the first half of them.
_ROUNDS = 8
#: A large group has only this many, since it gains little from each and at a great cost.
_FEWER_ROUNDS = 4
#: A group is large if it has more isocentres than this.
_MANY_ISOCENTRES = 60
#: Lesions with no more isocentres than this are small, and have them well placed by geometry.
_FEWEST_TO_MOVE = 3
#: The coarse plans of one lesion have this many dose points, about half of a real plan's.
_POINTS = 2500
#: They have this many more for each isocentre, so that many cannot fit the sample itself.
_POINTS_AN_ISOCENTRE = 10
#: They use every n-th source, which gives nearly the same dose in a fraction of the time.
_SOURCE_STEP = 4
#: No user is likely to choose this seed, so no plan is judged on the points that chose.
_SEED = 2**62 + 1
#: An isocentre is idle if no plan gives it this part of the mean time.
_IDLE = 0.45
#: A round prices this many fresh positions for each isocentre. Each costs as much as one does.
_CANDIDATES_AN_ISOCENTRE = 2
#: The first step is this part of the isocentres' mean spacing, so neighbours do not cross.
_FIRST_STEP = 0.28
#: Two jumps of one round land at least this many spacings apart, or both would fill one need.
_APART = 0.5
#: A step shrinks by this factor when its direction reverses, since it has passed the optimum.
_STEP_SHRINKAGE = 0.5
#: Positions are rounded to this many decimals, which keeps rounding errors from growing.
_DECIMALS = 1


def choose_isocentres(executor: Executor, case: Case, patient: PatientModel) -> np.ndarray:
    """Improve a patient's isocentres. Each group of close lesions is a task, as if alone."""
    assert patient.beam_model is not None
    groups = close_groups(patient.anatomy, patient.beam_model.isocentres_mm)
    parts = [executor.share(patient.of_group(group)) for group in groups]
    largest_first = np.argsort([-len(group.isocentres) for group in groups], kind="stable")
    keeps_count = case.isocentre_count is not None
    rate = course_rate_gy_per_min(case)
    tasks = {k: executor.submit(optimise_group, parts[k], rate, keeps_count) for k in largest_first}
    chosen = [tasks[k].result() for k in range(len(groups))]
    for part in parts:
        executor.drop(part)
    return nearest_typable(np.vstack(chosen), case.leksell)


def optimise_group(
    worker: Worker, part: Shared[PatientModel], dose_rate_gy_per_min: float, keeps_count: bool
) -> np.ndarray:
    """Move one group's isocentres, and drop the idle ones unless it `keeps_count`."""
    backend = worker.backend
    patient = part.fetch()
    assert patient.beam_model is not None
    beams = patient.beam_model.thinned(_SOURCE_STEP)
    if (
        len(beams.isocentres_mm) <= _FEWEST_TO_MOVE * len(patient.anatomy.lesions)
        and not keeps_count
    ):
        return beams.isocentres_mm
    program = _program(patient, len(beams.isocentres_mm), dose_rate_gy_per_min)
    bounds = program.bounds(_PLANS, [None] * len(_PLANS))
    moving = _MovingIsocentres(patient.anatomy, beams.isocentres_mm)
    start = None
    rounds = _ROUNDS if len(beams.isocentres_mm) <= _MANY_ISOCENTRES else _FEWER_ROUNDS
    for number in range(rounds):
        engine = beams.moved_to(moving.positions_mm)
        problem = scale_for_speed(backend, program.problem(backend, engine, worker.check))
        if start is None:
            problem = with_inverse(backend, problem, worker.check, np.float32)
        start, objective = solve_roughly(backend, problem, bounds.on(backend), start, worker.check)
        prices = DualPrices.of(
            backend, engine, program, bounds, start.off(backend), backend.download(objective)
        )
        idle = moving.idle(prices.use)
        # No round is left to correct the last step, so it is a short one.
        moving.climb(prices.gradient(), 0.5 if number == rounds - 1 else 1)
        if 2 * number < rounds and len(idle):
            start.t[:, backend.upload(rows_of(moving.jump(idle, prices)))] = 0
    return moving.positions_mm if keeps_count else np.delete(moving.positions_mm, idle, axis=0)


def _program(patient: PatientModel, isocentres: int, dose_rate_gy_per_min: float) -> Program:
    """Build the coarse plans' program, on few points that depend on no other group."""
    anatomy = patient.anatomy
    budgets = own_budgets(anatomy.areas_mm2)
    wanted = _POINTS * np.sqrt(len(budgets)) + _POINTS_AN_ISOCENTRE * isocentres
    mean_gy = float(patient.prescriptions_gy.mean())
    allotment = Allotment.per_lesion(anatomy, budgets * min(wanted / budgets.sum(), 1))
    rng = np.random.default_rng(_SEED)
    parts = target_points(anatomy, allotment, rng), shell_points(anatomy, allotment, rng)
    limits = *limit_points(patient.limits), *(mean.column for mean in patient.mean_limits)
    points = DosePoints.join([*parts, *limits]).with_rough_means()
    return Program(points, dose_rate_gy_per_min / mean_gy)


class _MovingIsocentres:
    """The isocentres of one group as they move. They stay in the targets and out of the organs."""

    def __init__(self, anatomy: Anatomy, positions_mm: np.ndarray) -> None:
        self.positions_mm = positions_mm.copy()
        self._anatomy = anatomy
        self._volumes = np.array([lesion.shape.volume_mm3 for lesion in anatomy.lesions])
        self._spacing_mm = np.cbrt(self._volumes.sum() / len(positions_mm))
        self._steps = np.full(len(positions_mm), _FIRST_STEP)
        self._headings = np.zeros_like(positions_mm)
        self._rng = np.random.default_rng(0)

    def idle(self, use: np.ndarray) -> np.ndarray:
        """List the idle isocentres from the idlest. A lesion's busiest is never among them."""
        busiest_first = np.argsort(-use, kind="stable")
        owners = self._anatomy.owners(self.positions_mm)[busiest_first]
        others = np.delete(busiest_first, np.unique(owners, return_index=True)[1])
        return others[use[others] < _IDLE][::-1]

    def climb(self, gradient: np.ndarray, fraction: float) -> None:
        """Step each isocentre along its gradient, trusting only the direction, as Rprop does."""
        headings = gradient / np.maximum(np.linalg.norm(gradient, axis=1, keepdims=True), 1e-12)
        cosine = (headings * self._headings).sum(axis=1)
        self._steps *= _STEP_SHRINKAGE ** np.maximum(-cosine, 0)
        self._headings = headings
        moves = fraction * self._spacing_mm * self._steps[:, None] * headings
        moved = (self.positions_mm + moves).round(_DECIMALS)
        owners = self._anatomy.owners(self.positions_mm)
        may_move = self._is_allowed(moved) & (self._anatomy.owners(moved) == owners)
        self.positions_mm[may_move] = moved[may_move]

    def jump(self, idle: np.ndarray, prices: DualPrices) -> np.ndarray:
        """Move idle isocentres to fresh candidates that would pay, and list those that moved."""
        counts = (
            _CANDIDATES_AN_ISOCENTRE * len(self.positions_mm) * self._volumes / self._volumes.sum()
        )
        pairs = zip(self._anatomy.lesions, counts.astype(int) + 8, strict=True)
        candidates = np.vstack([lesion.shape.interior_points(n, self._rng) for lesion, n in pairs])
        candidates = candidates.round(_DECIMALS)
        worth = prices.worth(candidates) * self._is_allowed(candidates)
        moved = []
        for isocentre in idle:
            if worth.max() > 0:
                self.positions_mm[isocentre] = best = candidates[worth.argmax()]
                worth[np.linalg.norm(candidates - best, axis=1) < _APART * self._spacing_mm] = 0
                moved.append(isocentre)
        self._steps[moved] = _FIRST_STEP
        self._headings[moved] = 0
        return np.array(moved, int)

    def _is_allowed(self, points_mm: np.ndarray) -> np.ndarray:
        organs = self._anatomy.organ_parts
        is_inside = self._anatomy.lesion_at(points_mm) >= 0
        return is_inside & ~inside_any(organs, points_mm, ORGAN_CLEARANCE_MM)
