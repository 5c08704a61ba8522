"""Gathers the public names, which `isofront` loads when the first of them is asked for."""

from isofront._version import __version__
from isofront.client import Client, ServiceError
from isofront.exports.exporter import export
from isofront.folder import load_result, save_result
from isofront.influence import dose_rates
from isofront.jobs import Job
from isofront.local import biological_dose, deliver, list_shots, plan, refine, setup_error, solve
from isofront.own_shots import add_shots, check_shots, read_shots, second_check
from isofront.readers.inputs import read_case, read_settings, read_structures
from isofront.readers.kernels import read_kernels, write_kernels
from isofront.readers.leksell import read_leksell
from isofront_planning.cases import (
    Case,
    Criterion,
    Goal,
    MatrixCase,
    Method,
    Organ,
    Quantity,
    RateMatrix,
    Role,
    Settings,
    Target,
    Weights,
    phantom,
    slider_grid,
)
from isofront_planning.delivery import Solution
from isofront_planning.dose import Kernels, LeksellFrame, RepairModel, Shot
from isofront_planning.errors import InputError, IsofrontError
from isofront_planning.geometry import Contours
from isofront_planning.metrics import Metrics
from isofront_planning.navigation import blend, select
from isofront_planning.results import Formulation, Plan, Progress, Result, Status, Summary
from isofront_planning.shots import Prescription, ShotPlan, ShotSet, TypedShot
