"""Hands a job's model of its patient on to the search for shots, which would build the same."""

import numpy as np

from isofront_planning.cases import Case
from isofront_planning.patient import PatientModel
from isofront_planning.results import Result


class KeptPatient:
    """The patient's model of the last job that was given this."""

    def __init__(self) -> None:
        self._kept: tuple[Case, PatientModel] | None = None

    def keep(self, case: Case, patient: PatientModel) -> None:
        """Hold a case's model, in place of any other."""
        self._kept = case, patient

    def of(self, result: Result) -> PatientModel | None:
        """Return the model if it is of a result's very case, and has its isocentres."""
        if self._kept is None:
            return None
        case, patient = self._kept
        isocentres_mm = patient.engine(case).isocentres_mm
        is_aimed_alike = np.array_equal(isocentres_mm, result.formulation.isocentres_mm)
        return patient if result.case is case and is_aimed_alike else None
