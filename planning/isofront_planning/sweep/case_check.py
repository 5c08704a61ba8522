"""Checks a case's geometry quickly, before any job or service is started for it."""

from isofront_planning.cases import AnyCase, MatrixCase
from isofront_planning.formulation import APPENDIX, dense_limits
from isofront_planning.isocentres import initial_isocentres
from isofront_planning.patient import prior_warnings, set_up_beams


def check_case(case: AnyCase) -> list[str]:
    """Return what planning would warn of in the geometry, and raise whatever it would refuse."""
    if isinstance(case, MatrixCase):
        return []
    anatomy = APPENDIX.anatomy(case)
    if case.prior:
        dense_limits(case, anatomy)
    _, of_beams = set_up_beams(case, anatomy, initial_isocentres(case, anatomy, APPENDIX))
    return anatomy.warnings + prior_warnings(case, anatomy) + of_beams
