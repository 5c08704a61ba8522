"""Models a patient: the anatomy, the beams aimed at it, and the points where dose is measured."""

from isofront_planning.patient.beams import (
    aim_beams,
    check_skull_alone,
    set_up_beams,
)
from isofront_planning.patient.patient_model import (
    PatientModel,
    bare_patient_model,
    build_patient_model,
)
from isofront_planning.patient.summed_v12 import V12_GY

__all__ = [
    "V12_GY",
    "PatientModel",
    "aim_beams",
    "bare_patient_model",
    "build_patient_model",
    "check_skull_alone",
    "set_up_beams",
]
