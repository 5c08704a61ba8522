"""Gives the dose and metrics of any sector times for a result's case, in this process."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from isofront_planning.cases import Case, MatrixCase
from isofront_planning.dose import as_sector_times
from isofront_planning.errors import InputError
from isofront_planning.evaluation.dose_table import DoseTable
from isofront_planning.evaluation.evaluator import Evaluator, GridEvaluator
from isofront_planning.evaluation.kept_patient import KeptPatient
from isofront_planning.evaluation.kept_rates import with_kept_rates
from isofront_planning.evaluation.matrix_evaluator import MatrixEvaluator
from isofront_planning.evaluation.patched_table import PatchedTable, view_table, volume_table
from isofront_planning.executor import LocalExecutor, Shared, Worker, local_backend
from isofront_planning.formulation import Program, Recipe, recipe_of
from isofront_planning.metrics import Metrics
from isofront_planning.patient import PatientModel, build_patient_model
from isofront_planning.results import Plan, Result, as_planned
from isofront_planning.shots import ShotMeter


def own_program(result: Result, plan: Plan) -> Program:
    """Return a plan's program without the points that it gives no weight."""
    program = result.formulation.program
    kept = program.point_weights(plan.weights, plan.low_dose_mask) > 0
    return replace(program, points=program.points[kept])


class DoseCalculator:
    """Rebuilds a result's geometry once, to give the dose and metrics of any sector times."""

    def __init__(
        self,
        result: Result,
        keep_rates: bool = False,
        as_stored: bool = True,
        kept: KeptPatient | None = None,
    ) -> None:
        """Take up a result. Nothing is computed until it is asked for.

        `keep_rates` spends memory to make repeated evaluations quick. With `as_stored`, a result of
        format 1 is measured as its release did, and not as finely as goals may need. What its job
        has `kept` is not built again.
        """
        self._has_even_organs = as_stored and result.plans[0].metrics.format_version == 1
        self.keeps_rates = keep_rates
        self.follow(result)
        if patient := kept and kept.of(self.result):
            vars(self)["patient"] = patient

    def follow(self, result: Result) -> None:
        """Take a later state of the same result, and keep all that has been worked out."""
        self.result = as_planned(result)
        #: The program's isocentres, and then the positions of the result's solved shots.
        self.isocentres_mm = result.formulation.isocentres_mm

    def of_case(self, case: Case) -> "DoseCalculator":
        """Return a calculator for the same result, with its case on another day or in a frame."""
        return self if case is self.case else DoseCalculator(replace(self.result, case=case))

    @cached_property
    def worker(self) -> Worker:
        """A worker on this process's CPU."""
        return Worker(local_backend())

    @property
    def case(self) -> Case:
        """The result's case, which must have geometry."""
        if isinstance(self.result.case, MatrixCase):
            raise InputError("This needs geometry, and the case was given as bare matrices.")
        return self.result.case

    @property
    def recipe(self) -> Recipe:
        """The recipe of the result's program."""
        return recipe_of(self.result.formulation.program)

    @cached_property
    def patient(self) -> PatientModel:
        """The patient's model, with the result's isocentres."""
        isocentres_mm = self.result.formulation.isocentres_mm
        anatomy = self.recipe.anatomy(self.case)
        return build_patient_model(self.case, anatomy, isocentres_mm, self._has_even_organs)

    @cached_property
    def evaluator(self) -> Evaluator:
        """The evaluator of sector times at those isocentres."""
        if isinstance(case := self.result.case, MatrixCase):
            return MatrixEvaluator(Shared(lambda: case))
        tables = DoseTable(self.patient.limit_points_mm), volume_table(self.patient)
        return self._kept(
            GridEvaluator(Shared(lambda: self.case), Shared(lambda: self.patient), *tables)
        )

    @cached_property
    def shot_meter(self) -> ShotMeter:
        """The meter of shots at any position."""
        return ShotMeter(self.case, self.patient)

    def view(self, points_mm: np.ndarray) -> DoseTable | PatchedTable:
        """Prepare points, such as a picture's, at which `dose_gy` will be asked for often."""
        evaluator = self.evaluator
        assert isinstance(evaluator, GridEvaluator)
        table: DoseTable | PatchedTable = DoseTable(points_mm)
        if isinstance(evaluator.volumes, PatchedTable):
            table = view_table(points_mm, self.result.formulation.isocentres_mm)
        nowhere = DoseTable(np.empty((0, 3)))
        return self._kept(replace(evaluator, limits=nowhere, volumes=table)).volumes

    def _kept(self, evaluator: GridEvaluator) -> GridEvaluator:
        if not self.keeps_rates:
            return evaluator
        rows = self.result.plans[0].times_min.size
        with LocalExecutor() as executor:
            return with_kept_rates(executor, evaluator, rows)

    def metrics(self, times_min: np.ndarray) -> Metrics:
        """Measure one plan's sector times."""
        return self.metrics_of_each(times_min[None])[0]

    def metrics_of_each(self, times_min: np.ndarray) -> list[Metrics]:
        """Measure the sector times of several plans together."""
        evaluator = self.evaluator
        times = np.array([self._planned(each).ravel() for each in times_min])
        return evaluator.metrics(self.worker, times, evaluator.limit_ratios(self.worker, times))

    def dose_gy(
        self, times_min: np.ndarray, points_mm: np.ndarray | DoseTable | PatchedTable
    ) -> np.ndarray:
        """Compute the dose of sector times at some points, or at those of a `view`."""
        table = DoseTable(points_mm) if isinstance(points_mm, np.ndarray) else points_mm
        return table.dose(
            self.worker, self.patient.engine(self.case), self._planned(times_min).reshape(1, -1)
        )[0]

    def _planned(self, times_min: np.ndarray) -> np.ndarray:
        """Drop the empty rows that solved shots' positions add to sector times."""
        count = len(self.result.formulation.isocentres_mm)
        times_min = as_sector_times(times_min)
        assert not times_min[count:].any(), "Moved shots are measured by `shot_meter`."
        return times_min[:count]
