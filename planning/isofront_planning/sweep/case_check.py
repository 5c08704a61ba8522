"""Checks a case's geometry quickly, before any job or service is started for it."""

from isofront_planning.cases import AnyCase, MatrixCase
from isofront_planning.formulation import APPENDIX
from isofront_planning.isocentres import initial_isocentres
from isofront_planning.patient import bare_patient_model, set_up_beams


def check_case(case: AnyCase) -> list[str]:
    """Return what planning would warn of in the geometry, and raise whatever it would refuse."""
    if isinstance(case, MatrixCase):
        return []
    anatomy = APPENDIX.anatomy(case)
    warnings = bare_patient_model(case, anatomy).warnings if case.prior else anatomy.warnings
    _, of_beams = set_up_beams(case, anatomy, initial_isocentres(case, anatomy, APPENDIX))
    return warnings + of_beams
