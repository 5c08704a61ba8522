"""Plans point targets, which trade time against the organs' doses by blocking sectors.

Each point is an isocentre with one collimator, so a plan has eight times for it. That program is
too small for a batch of ADMM, and HiGHS solves it exactly:

    minimise    w_BOT·κ·beam-on time + Σ_organ w·(its maximum + its mean) / 2, in prescriptions
    subject to  each point has its prescription, and every limit holds.
"""

from collections.abc import Sequence

import highspy
import numpy as np

from isofront_planning.cases import Case, Settings, Weights, course_rate_gy_per_min
from isofront_planning.dose import COLLIMATORS_MM, SECTORS, as_sector_times
from isofront_planning.errors import InputError
from isofront_planning.evaluation import MEASURED_AT_ONCE, DoseTable, GridEvaluator
from isofront_planning.executor import Shared, Worker, local_backend
from isofront_planning.formulation import DosePoints, Program, Term
from isofront_planning.geometry import halton
from isofront_planning.highs import new_program, run
from isofront_planning.patient import PatientModel
from isofront_planning.results import Formulation, Plan
from isofront_solver import Status

#: An organ's weight over the time's: from where no sector is blocked to where most are.
_SPARING_RANGE = (5.0, 150.0)
#: A row is added for a point whose dose passes its bound by more than this part.
_TOLERANCE = 1e-6
#: The worst this many of such points are added at a time. Their neighbours then mostly hold too.
_ROWS_ADDED = 20


def point_weights(settings: Settings, organs: int) -> Sequence[Weights]:
    """Choose a front's weights: the quickest plan, those that spare organs most, then between."""
    if not settings.front:
        return settings.weights
    low, high = _SPARING_RANGE
    extremes = np.vstack([np.zeros(organs), np.full(organs, high), high * np.eye(organs)])
    between = low * (high / low) ** halton(settings.front, max(organs, 1), np.random.default_rng(0))
    rows = dict.fromkeys(map(tuple, [*extremes.tolist(), *between[:, :organs].tolist()]))
    each = [Weights(1.0, 0.0, 0.0, 1.0, organs=row) for row in rows]
    return (each * settings.front)[: settings.front]


def plan_points(
    worker: Worker, case: Shared[Case], patient: Shared[PatientModel], weights: Sequence[Weights]
) -> tuple[Formulation, list[Plan]]:
    """Solve all plans, as a task. An organ without a weight of its own has the low dose's."""
    model = patient.fetch()
    program = _PointProgram(case.fetch(), model)
    solved = [program.solve(each) for each in weights]
    # Many weights lead to the same vertex.
    distinct, which = np.unique([times for times, _ in solved], axis=0, return_inverse=True)
    tables = DoseTable(model.limit_points_mm), DoseTable(model.volume_points_mm)
    evaluator = GridEvaluator(case, patient, *tables)
    metrics = []
    for piece in np.array_split(distinct, -(-len(distinct) // MEASURED_AT_ONCE)):
        t = worker.backend.upload(piece)
        metrics += evaluator.metrics(worker, t, evaluator.limit_ratios(worker, t))
    no_points = np.empty(0, np.uint8)
    plans = [
        Plan(i, own, as_sector_times(t), metrics[k], cost, cost, Status.CONVERGED, 0, no_points)
        for i, (own, (t, cost), k) in enumerate(zip(weights, solved, which.ravel(), strict=True))
    ]
    return program.formulation, plans


class _PointProgram:
    """The linear program of a case of points, in HiGHS.

    Its columns are each point's sector times, each point's duration, and each organ's maximum. Of
    the limits' thousands of points, only those that some plan would overdose become rows.
    """

    def __init__(self, case: Case, patient: PatientModel) -> None:
        self._case = case
        self._patient = patient
        self._engine = patient.engine(case)
        self._points = points = len(case.targets)
        collimators = [COLLIMATORS_MM.index(target.collimator_mm) for target in case.targets]
        #: Where each of its sector times lies among a plan's.
        self._rows = len(COLLIMATORS_MM) * np.arange(SECTORS * points) + np.repeat(
            collimators, SECTORS
        )
        self._limit_rates = [self._rates(limit.points_mm) for limit in patient.limits]
        self._mean_rates = np.reshape(
            [volume.shares @ self._rates(volume.points_mm) for volume in patient.organ_volumes],
            (-1, len(self._rows)),
        )
        self._prescription_gy = float(patient.prescriptions_gy.mean())
        self._kappa = course_rate_gy_per_min(case) / self._prescription_gy
        self._highs = new_program(len(self._rows) + points + len(case.organs))
        at_foci = self._rates(self._engine.isocentres_mm)
        for rates, dose_gy in zip(at_foci, patient.prescriptions_gy, strict=True):
            self._add_row(rates, dose_gy, dose_gy)
        for time, rates in enumerate(np.eye(len(self._rows))):
            self._add_row(rates, -np.inf, 0, less=len(self._rows) + time // SECTORS)
        for mean in patient.mean_limits:
            rates = mean.column.rates(local_backend(), self._engine)[self._rows, 0]
            self._add_row(rates, -np.inf, mean.column.threshold_gy[0])

    @property
    def formulation(self) -> Formulation:
        """The isocentres, with themselves as the program's dose points."""
        foci_mm = self._engine.isocentres_mm
        points = DosePoints.of(Term.TARGET, foci_mm, self._patient.prescriptions_gy, 1)
        return Formulation(foci_mm, Program(points, self._kappa))

    def solve(self, weights: Weights) -> tuple[np.ndarray, float]:
        """Return the optimal sector times for some weights, and their objective."""
        organs = weights.organs or [weights.low_dose] * len(self._case.organs)
        per_gy = np.array(organs) / 2 / self._prescription_gy
        per_min = np.full(self._points, weights.beam_on * self._kappa)
        costs = np.concatenate([per_gy @ self._mean_rates, per_min, per_gy])
        # HiGHS's tolerances are absolute.
        self._highs.changeColsCost(len(costs), np.arange(len(costs)), costs / per_min[0])
        while True:
            if run(self._highs) != highspy.HighsModelStatus.kOptimal:
                raise self._refusal()
            found = np.maximum(self._highs.getSolution().col_value, 0)
            if not self._add_missed_rows(found):
                break
        times = np.zeros(len(self._rows) * len(COLLIMATORS_MM))
        times[self._rows] = found[: len(self._rows)].round(9)
        return times, float(costs @ found)

    def _add_missed_rows(self, found: np.ndarray) -> bool:
        """Add rows where a solution passes a limit or an organ's maximum. Say if there were any."""
        before = self._highs.getNumRow()
        for k, (limit, rates) in enumerate(
            zip(self._patient.limits, self._limit_rates, strict=True)
        ):
            dose_gy = rates @ found[: len(self._rows)]
            for point in _worst(dose_gy, limit.room_gy):
                self._add_row(rates[point], -np.inf, limit.room_gy[point])
            if k < len(self._case.organs):  # The first limits have the organs' dense points.
                column = len(self._rows) + self._points + k
                for point in _worst(dose_gy, found[column]):
                    self._add_row(rates[point], -np.inf, 0, less=column)
        return bool(self._highs.getNumRow() > before)

    def _add_row(self, rates: np.ndarray, low: float, high: float, less: int | None = None) -> None:
        """Bound a sum over the sector times, less one other column if that is given."""
        columns = np.flatnonzero(rates)
        values = rates[columns]
        if less is not None:
            columns, values = np.append(columns, less), np.append(values, -1)
        self._highs.addRow(low, high, len(columns), columns, values)

    def _rates(self, points_mm: np.ndarray) -> np.ndarray:
        """Compute Gy/min as [point, sector time]."""
        return self._engine.rates(local_backend(), points_mm)[self._rows].T.astype(float)

    def _refusal(self) -> InputError:
        limited = [limit.name for limit in self._patient.limits if limit.can_bind]
        names = dict.fromkeys(limited + [mean.name for mean in self._patient.mean_limits])
        doses = " and ".join(f"{t.prescription_gy:g} Gy to {t.name!r}" for t in self._case.targets)
        cause = f"keeps the limits on {' and '.join(map(repr, names))}" if names else "is possible"
        return InputError(
            f"No blocking of sectors that gives {doses} {cause}. Move the point further away, "
            "lower its dose, or raise the limit.",
            "targets",
        )


def _worst(dose_gy: np.ndarray, most_gy: np.ndarray | float) -> np.ndarray:
    """List the points whose dose passes its bound by most."""
    excess = dose_gy - (1 + _TOLERANCE) * most_gy - _TOLERANCE
    worst = np.argsort(-excess)[:_ROWS_ADDED]
    return worst[excess[worst] > 0]
