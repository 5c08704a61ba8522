"""Computes the dose of an earlier isofront result, to stand in for its RTDOSE."""

from pathlib import Path

import numpy as np

from isofront.folder import load_result
from isofront.local import delivered_here
from isofront.readers.dicom import IDENTITY
from isofront.readers.provenance import provenance_of
from isofront.readers.rtdose import DoseFile
from isofront_planning.cases import Case, has_point_targets, prescriptions_of
from isofront_planning.delivery import Sequencer, Sequencing, as_voxel_dose, dose_on_grid
from isofront_planning.errors import InputError
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.navigation import choose
from isofront_planning.results import Plan, Result


class EarlierResult:
    """The plan of a result folder that a patient was treated with."""

    def __init__(self, folder: Path, plan_id: int | None) -> None:
        """Open a result. Without a `plan_id`, it must have only one plan, or one solved plan."""
        self._result = load_result(folder)
        if not isinstance(self._result.case, Case):
            raise InputError(f"{folder} is a result of bare matrices, and has no dose in space.")
        self._plan = _delivered(self._result, folder, plan_id)
        self.name = f"Plan {self._plan.plan_id} of {folder.resolve().name}"
        known = provenance_of(self._result.case).identity
        self.identity = {key: known.get(key, "") for key in (*IDENTITY, "FrameOfReferenceUID")}

    def dose_reaching(self, points_mm: np.ndarray) -> DoseFile:
        """Compute the dose of its shots, on a grid that holds some points of its own frame too."""
        calculator = DoseCalculator(self._result)
        case, wanted = calculator.case, Sequencing(move_shots=True)
        shots = delivered_here(Sequencer(calculator, choose(self._plan), wanted)).shots
        notes = [f"{self.name} is taken to have been delivered, in its {len(shots)} shot(s)."]
        if not self._plan.shots:
            notes.append("It is sector times, so those are the shots that `export` gives for it.")
        if case.prior:
            notes.append("Its own earlier doses are not in that dose. Give each of them too.")
        doses_gy = [gy for target in case.targets for gy in prescriptions_of(target)]
        return DoseFile(
            self.name,
            as_voxel_dose(dose_on_grid(calculator, shots, also_mm=points_mm)),
            self.identity,
            [" ".join(notes)],
            # It has no RT Plan, but its name tells whether it is given twice.
            plan_uids=frozenset([self.name]),
            fractions=case.fractions,
            prescriptions_gy=() if has_point_targets(case) else tuple(doses_gy),
        )


def _delivered(result: Result, folder: Path, plan_id: int | None) -> Plan:
    if plan_id is not None:
        return result.plan(plan_id)
    plans = [plan for plan in result.plans if plan.goals] or result.plans
    if len(plans) != 1:
        raise InputError(
            f"Say which plan of {folder} was delivered, as in {folder}:{len(result.plans) - 1}."
        )
    return plans[0]
