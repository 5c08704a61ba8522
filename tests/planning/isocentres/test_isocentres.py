"""The optimiser's choice of isocentres."""

from dataclasses import replace

import highspy
import numpy as np
import pytest

import isofront
from benchmarks.baselines import simplex_chain
from benchmarks.common import first_sample, grid
from isofront_planning.cases import build_anatomy
from isofront_planning.executor import local_backend
from isofront_planning.geometry import inside_any
from isofront_planning.isocentres.pricing import DualPrices
from isofront_solver import scale_for_speed, solve_adaptive, with_inverse
from tests.support.cases import small_case

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def case():
    return replace(isofront.phantom("VS01", seed=2), isocentre_count=8, dose_point_count=2500)


@pytest.fixture(scope="module")
def chosen(case):
    return isofront.plan(case, grid(3))


def test_chosen_isocentres_beat_geometric_ones_over_the_front(case, chosen):
    """On one program, since each job's second pass has low-dose points of its own."""
    prepared, sample = first_sample(case)
    placed = prepared.patient.beam_model
    bounds = sample.program.bounds(chosen.settings.weights, [None] * 9)
    highspy.Highs.resetGlobalScheduler(True)  # Another test may have given it other threads.
    ours, theirs = (
        np.array([best.objective for best in simplex_chain(sample.program, beams, bounds)])
        for beams in (placed.moved_to(chosen.formulation.isocentres_mm), placed)
    )
    assert np.median(ours / theirs) < 0.95
    assert max(ours / theirs) < 1.01


def test_they_keep_a_given_count_and_lie_in_the_target(case, chosen):
    anatomy = build_anatomy(case)
    isocentres = chosen.formulation.isocentres_mm
    assert len(isocentres) == 8
    assert anatomy.lesions[0].shape.contains(isocentres).all()
    assert not inside_any([part for parts in anatomy.organs for part in parts], isocentres).any()


def test_they_depend_on_neither_weights_nor_seed_nor_workers(case, chosen):
    other = isofront.plan(case, replace(grid(1), seed=5), workers=1)
    np.testing.assert_array_equal(other.formulation.isocentres_mm, chosen.formulation.isocentres_mm)


def test_given_isocentres_are_kept():
    given = np.array([[23.23, 12, -25], [21, 12.5, -25]])
    result = isofront.plan(
        replace(small_case(), isocentres_mm=given, isocentre_count=None), grid(1)
    )
    np.testing.assert_array_equal(result.formulation.isocentres_mm, given)


def test_the_gradient_of_the_price_is_that_of_the_optimum():
    backend = local_backend()
    prepared, sample = first_sample(small_case())
    program = sample.program
    weights = isofront.Weights.from_sliders(0.5, 0.5)
    bounds = program.bounds([weights], [None])
    beams = prepared.patient.beam_model
    problem = with_inverse(backend, scale_for_speed(backend, program.problem(backend, beams)))
    solved = solve_adaptive(backend, problem, bounds, None, 1e-4)
    gradient = DualPrices.of(backend, beams, program, bounds, solved, np.ones(1)).gradient()

    highspy.Highs.resetGlobalScheduler(True)  # Another test may have given it other threads.
    step = 0.03 * gradient / np.abs(gradient).max()
    behind, ahead = (
        simplex_chain(program, beams.moved_to(beams.isocentres_mm + sign * step), bounds)[
            0
        ].objective
        for sign in (-1, 1)
    )
    assert behind - ahead == pytest.approx(2 * (gradient * step).sum(), rel=0.2)
