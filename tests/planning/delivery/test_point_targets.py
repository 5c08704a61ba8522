"""Shots at a point, against trying every pattern with the public dose rates."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

import isofront
from isofront import InputError, Organ, Target
from tests.support.cases import ball, dose_of
from tests.support.interface import STORED

pytestmark = pytest.mark.slow

POINT = np.array([18.0, -6.0, -20.0])
STEM_MM, RADIUS_MM = POINT + 15 * np.array([-0.8, 0.6, 0]), 11.5
SKULL = ball(75, (0, 0, 0), planes=40)
PATTERNS = np.array(list(product((0, 1), repeat=8))[1:])


def case_with(limit_gy, **changes):
    stem = Organ("Brainstem", ball(RADIUS_MM, STEM_MM, planes=46), limit_gy)
    return replace(isofront.Case([Target.at_point("Root", POINT, 80)], [stem], SKULL), **changes)


def planned(case, count=2):
    return isofront.plan(case, isofront.Settings(front=count))


@pytest.fixture(scope="module")
def rates():
    """Of the 4 mm sectors: on a fine grid around the point, and on the brainstem's surface."""
    around = POINT + np.array(list(product(np.linspace(-0.9, 0.9, 19), repeat=3)))
    directions = np.random.default_rng(0).normal(size=(200_000, 3))
    surface = STEM_MM + RADIUS_MM * directions / np.linalg.norm(directions, axis=1)[:, None]
    near = surface[np.linalg.norm(surface - POINT, axis=1) < 11]
    return [isofront.dose_rates(POINT[None], at, skull=SKULL)[0, :, 0] for at in (around, near)]


@pytest.mark.parametrize("part", [1.5, 0.9, 0.75, 0.6, 0.5])
def test_one_shot_is_the_quickest_of_all_patterns_that_keep_the_limit(rates, part):
    minutes = 80 / (PATTERNS @ rates[0]).max(axis=1)
    stem_gy = minutes * (PATTERNS @ rates[1]).max(axis=1)
    limit_gy = part * stem_gy[-1]
    solution = isofront.solve(planned(case_with(float(limit_gy))), "shots <= 1")
    (shot,) = solution.plan.shots
    (index,) = np.flatnonzero((shot.collimators_mm == 4 * PATTERNS).all(axis=1))
    assert solution.met
    assert shot.position_mm == tuple(POINT)
    assert shot.seconds / 60 == pytest.approx(minutes[index], rel=5e-4)
    assert stem_gy[index] <= limit_gy
    # Shots keep up to 2 % of a limit in hand, so a pattern that is nearer to it need not be taken.
    assert minutes[index] <= minutes[stem_gy <= limit_gy / 1.02].min()


def test_a_few_shots_come_near_the_linear_programs_optimum_and_the_front_trades_time(rates):
    limit_gy = 0.7 * 80 * rates[1].sum(axis=0).max() / rates[0].sum(axis=0).max()
    result = planned(case_with(float(limit_gy)), 12)
    focus = isofront.dose_rates(POINT[None], POINT[None], skull=SKULL)[0, :, 0, 0]
    rows = np.block([[rates[1].T, np.zeros((rates[1].shape[1], 1))], [np.eye(8), -np.ones((8, 1))]])
    room = np.append(np.full(rates[1].shape[1], limit_gy), np.zeros(8))
    least_min = linprog(np.eye(9)[8], rows, room, [[*focus, 0]], [80]).fun
    minutes, stem_gy = np.transpose(
        [(p.metrics.beam_on_min, p.metrics.structure("Brainstem").max_gy) for p in result.plans]
    )
    assert minutes[0] == minutes.min() == pytest.approx(least_min, rel=0.01)
    assert stem_gy.max() <= 1.001 * limit_gy
    assert stem_gy[1] < 0.8 * limit_gy
    assert not any(plan.times_min[:, :, 1:].any() for plan in result.plans)
    few, one = (isofront.solve(result, goals).plan for goals in ("", "shots <= 1"))
    assert 0.99 * least_min < few.metrics.beam_on_min < 1.06 * least_min
    assert few.metrics.beam_on_min <= one.metrics.beam_on_min
    spared = isofront.deliver(result, result.plan(1))
    assert spared.after.structure("Brainstem").max_gy < 1.05 * stem_gy[1]
    assert spared.after.structure("Root").max_gy == pytest.approx(80, abs=0.01)


def test_the_metrics_of_a_point_are_its_isodoses_volumes():
    case = isofront.Case([Target.at_point("Vim", POINT, 130, collimator_mm=8)])
    plan = isofront.solve(isofront.plan(case, isofront.Settings(isofront.slider_grid(2)))).plan
    metrics = plan.metrics
    assert [shot.collimators_mm for shot in plan.shots] == [(8,) * 8]
    assert (metrics.coverage, metrics.paddick, metrics.gradient_index) == (None, None, None)
    assert metrics.structure("Vim").volume_cc is None
    grid = POINT + np.array(list(product(np.arange(-14, 14, 0.4) + 0.13, repeat=3)))
    dose_gy = dose_of(plan.shots, grid)
    counted = [(dose_gy >= part * 130).sum() * 0.4**3 / 1000 for part in (0.5, 0.2)]
    assert [metrics.isodose_50_cc, metrics.isodose_20_cc] == pytest.approx(counted, rel=0.02)


def test_two_points_each_have_their_maximum_and_limits_on_volumes_hold():
    other = Target.at_point("Second", POINT + np.array([3, 4, 0]), 60)
    case = case_with(None, targets=[Target.at_point("Root", POINT, 80), other])
    case = case.with_protocol(require="Brainstem D0.02cc <= 14 Gy, Brainstem mean <= 3 Gy")
    solution = isofront.solve(planned(case))
    assert solution.met
    steps = np.array(list(product(np.linspace(-1, 1, 21), repeat=3)))
    for target in case.targets:
        around = target.point_mm + steps[np.linalg.norm(steps, axis=1) <= 1]
        peak_gy = dose_of(solution.plan.shots, around, skull=SKULL).max()
        assert peak_gy == pytest.approx(target.prescription_gy, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"targets": [Target.at_point("Root", (200, 0, 0), 80)]}, "outside the skull"),
        ({"targets": [Target.at_point("Root", STEM_MM, 80)]}, "lies inside 'Brainstem'"),
        ({"organs": [Organ("Stem", ball(5, (12, -6, -20)), 9)]}, "No blocking .* 'Stem'"),
        ({"targets": [Target.at_point("A", POINT, 80), Target("B", ball(3), 12)]}, "together"),
        ({"targets": [Target.at_point(name, POINT, 80) for name in "AB"]}, "apart"),
        ({"isocentres_mm": np.zeros((1, 3))}, "its own isocentre"),
    ],
)
def test_what_cannot_be_planned_is_refused_with_its_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        planned(case_with(20, **changes))


def test_plans_from_a_gateway_that_took_the_point_for_a_volume_are_refused():
    old = isofront.load_result(STORED / "result-2-solved")
    with pytest.raises(InputError, match="without the point targets"):
        isofront.Result.collect(case_with(None), old.settings, [old.formulation, *old.plans])
