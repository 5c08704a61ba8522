"""An earlier treatment's dose."""

from dataclasses import replace

import numpy as np
import pytest

import isofront
from isofront import InputError, Settings, slider_grid
from isofront_planning.cases import PriorDose
from isofront_planning.dose import VoxelDose
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.sweep import check_case
from tests.support.cases import ball, dose_of, rtstruct, save, sphere

MIDDLE = Settings(slider_grid(1))
NERVE = (0, 9, 0)


def ramp(factor=1.0, half_mm=40):
    """4 Gy at the nerve's centre, rising by 0.1 Gy a millimetre along x."""
    steps = np.arange(-half_mm, half_mm + 1.0, 2)
    affine = np.diag([2.0, 2, 1, 1])
    affine[:2, 3] = -half_mm
    return PriorDose(
        VoxelDose(np.broadcast_to(4 + 0.1 * steps, (len(steps),) * 3), affine, steps), factor
    )


def case(prior=None, limit_gy=8):
    return isofront.Case(
        [isofront.Target("Met", ball(4), 20)],
        [isofront.Organ("Nerve", ball(3, NERVE), limit_gy)],
        isocentre_count=4,
        dose_point_count=1500,
        prior=prior,
    )


@pytest.fixture(scope="module")
def result():
    return isofront.plan(case(ramp(0.5)), MIDDLE)


def test_the_limit_holds_for_the_sum_and_the_prescription_for_the_plan(result):
    (plan,) = result.plans
    surface = np.vstack(sphere(3, NERVE, planes=40))
    calculator = DoseCalculator(result)
    total = calculator.dose_gy(plan.times_min, surface) + 0.5 * (4 + 0.1 * surface[:, 0])
    nerve = plan.metrics.structure("Nerve")
    assert total.max() == pytest.approx(8, rel=0.015)
    assert nerve.max_with_prior_gy == pytest.approx(8, rel=0.005)
    assert nerve.max_gy < 6.2
    assert nerve.mean_with_prior_gy - nerve.mean_gy == pytest.approx(2, abs=0.01)
    assert plan.metrics.v12_with_prior_cc > 1.1 * plan.metrics.v12_cc
    assert plan.metrics.coverage == pytest.approx(
        (calculator.dose_gy(plan.times_min, inside()) >= 20).mean(), abs=0.02
    )
    assert plan.metrics.coverage > 0.9
    assert "An earlier dose, times 0.5" in " ".join(result.summary.warnings)


def inside():
    points = np.random.default_rng(0).uniform(-4, 4, (20_000, 3))
    return points[np.linalg.norm(points, axis=1) < 4]


def test_it_lowers_the_low_dose_thresholds(result):
    points = result.formulation.program.points
    half = points[points.term == 3]
    assert half.threshold_gy == pytest.approx(
        10 - 0.5 * (4 + 0.1 * half.positions_mm[:, 0]), abs=0.1
    )


@pytest.mark.slow
def test_it_is_stored_and_the_shots_keep_the_limit(result, tmp_path):
    isofront.save_result(result, tmp_path)
    stored = isofront.load_result(tmp_path)
    assert stored.plans[0].metrics.columns() == result.plans[0].metrics.columns()
    assert "max_with_prior_gy:Nerve" in (tmp_path / "plans.csv").read_text()
    assert (
        isofront.deliver(stored, stored.plans[0]).after.structure("Nerve").max_with_prior_gy < 8.05
    )
    assert isofront.select(stored.plans, "Nerve max with prior <= 7 Gy").obstacle


def test_a_limit_that_it_has_used_up_is_refused_by_name():
    with pytest.raises(InputError, match=r"used up the limit on 'Nerve': it counts for 4\.3 Gy"):
        check_case(case(ramp(), limit_gy=4.2))


def test_a_hot_spot_inside_an_organ_is_found():
    prior = ramp()
    dose = prior.dose.dose_gy.copy()
    dose[20, 25, 20] = 8.2
    with pytest.raises(InputError, match=r"8\.2 Gy there"):
        check_case(case(PriorDose(replace(prior.dose, dose_gy=dose))))


def test_a_grid_that_ends_in_an_organ_is_warned_of():
    assert "does not hold all of 'Nerve'" in " ".join(check_case(case(ramp(half_mm=8))))


@pytest.mark.parametrize("factor", [0, -1, np.nan, 50])
def test_a_senseless_factor_is_refused(factor):
    with pytest.raises(InputError, match="factor"):
        ramp(factor)


def test_plans_from_a_gateway_that_ignored_it_are_refused(result):
    (plan,) = result.plans
    ignorant = replace(plan, metrics=replace(plan.metrics, v12_with_prior_cc=None))
    with pytest.raises(InputError, match="without the earlier dose"):
        isofront.Result.collect(result.case, MIDDLE, [result.formulation, ignorant])


@pytest.mark.slow
def test_an_exported_dose_comes_back_as_the_prior(tmp_path):
    structures = save(
        rtstruct([("Met", sphere(4)), ("Nerve", sphere(3, NERVE))]), tmp_path / "rs.dcm"
    )
    first = isofront.read_case(structures, {"Met": 20}, {"Nerve": 8})
    planned = isofront.plan(replace(first, isocentre_count=3, dose_point_count=1000), MIDDLE)
    isofront.export(planned, planned.plans[0], "rtdose", tmp_path / "earlier.dcm")
    (tmp_path / "case.toml").write_text(
        'structures = "rs.dcm"\nprior = "earlier.dcm"\nprior_factor = 0.25\n'
        '[[target]]\nname = "Met"\nprescription_gy = 20\n[[oar]]\nname = "Nerve"\nlimit_gy = 6\n'
    )
    again = isofront.read_case(tmp_path / "case.toml")
    centre = np.zeros((1, 3))
    given = dose_of(isofront.deliver(planned, planned.plans[0]).shots, centre)
    assert again.prior.counted_gy(centre) == pytest.approx(given / 4, rel=0.01)
    with pytest.raises(InputError, match="used up the limit on 'Nerve'"):
        check_case(isofront.read_case(tmp_path / "case.toml", prior_factor=1))
    with pytest.raises(InputError, match="but no dose"):
        isofront.read_case(structures, {"Met": 20}, prior_factor=0.5)
