"""Runs a whole job, from its case to its summary, and says beforehand what it will need."""

from isofront_planning.sweep.advice import with_convergence_warning
from isofront_planning.sweep.case_check import check_case
from isofront_planning.sweep.estimate import estimate_job
from isofront_planning.sweep.job import plan_case, resume_case
from isofront_planning.sweep.quickest import time_warnings
from isofront_planning.sweep.self_check import DeviceReport, check_devices, check_worker

__all__ = [
    "DeviceReport",
    "check_case",
    "check_devices",
    "check_worker",
    "estimate_job",
    "plan_case",
    "resume_case",
    "time_warnings",
    "with_convergence_warning",
]
