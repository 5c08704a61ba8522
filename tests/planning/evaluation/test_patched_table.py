"""Interpolated far dose against the sum over every beam."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

import isofront
from isofront_planning.dose import interpolation_matrix
from isofront_planning.evaluation import DoseCalculator, DoseTable, PatchedTable, volume_table
from isofront_planning.executor import Worker, local_backend
from isofront_planning.formulation import PER_LESION
from isofront_planning.navigation import BlendMeter
from isofront_planning.passes import initial_patient
from tests.support.cases import metastases


def test_the_interpolation_is_scipys():
    rng = np.random.default_rng(0)
    nodes, points, values = rng.normal(size=(20, 3)), rng.normal(size=(50, 3)), rng.random(20)
    expected = RBFInterpolator(nodes, values, kernel="linear", degree=0)(points)
    assert values @ interpolation_matrix(nodes, points) == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_patches_err_by_a_small_part_of_the_prescription():
    case = replace(isofront.phantom("METS12", seed=3), isocentre_count=130)
    patient = initial_patient(case, PER_LESION)
    table = volume_table(patient)
    assert isinstance(table, PatchedTable)
    rng = np.random.default_rng(0)
    engine = patient.engine(case)
    shape = (1, 24 * len(engine.isocentres_mm))
    times = rng.exponential(size=shape) * (rng.random(shape) < 0.2)
    worker = Worker(local_backend())
    chosen = rng.choice(len(patient.cells.inside), 8000, replace=False)
    exact = DoseTable(table.points_mm[chosen]).dose(worker, engine, times)[0]
    errors = table.dose(worker, engine, times)[0, chosen] - exact
    prescription = np.median(exact[patient.cells.inside[chosen]])
    errors = errors[exact > prescription / 2] / prescription
    assert abs(errors.mean()) < 0.0005
    assert errors.std() < 0.005


@pytest.mark.slow
def test_a_blend_of_kept_doses_is_measured_as_its_own_dose(monkeypatch):
    case = metastases(50.0 * np.eye(4, 3), 2.5, isocentre_count=8, dose_point_count=1600)
    result = isofront.plan(case, isofront.Settings(isofront.slider_grid(2)))
    chosen = isofront.blend(result, 0.3, 0.8)
    summed = DoseCalculator(result).metrics(chosen.times_min)
    monkeypatch.setattr("isofront_planning.evaluation.patched_table._FEW_RATES", 0)
    calculator = DoseCalculator(result, keep_rates=True)
    assert isinstance(calculator.evaluator.volumes, PatchedTable)
    blended = BlendMeter(calculator).metrics(chosen)
    assert blended.columns() == pytest.approx(summed.columns(), rel=0.01)
