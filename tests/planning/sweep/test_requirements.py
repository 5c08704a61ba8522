"""Limits other than a maximum, on fresh dense points, in plans, blends and shots."""

from dataclasses import replace

import highspy
import numpy as np
import pytest

import isofront
from benchmarks.common import grid
from isofront import Criterion, Quantity
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.executor import LocalExecutor
from isofront_planning.metrics import value_of
from isofront_planning.navigation import mix
from isofront_planning.passes import Checkpoint, separate_groups
from isofront_planning.sweep import resume_case
from tests.support.cases import ball, beside_a_brainstem, dense_points, metastases

pytestmark = pytest.mark.slow

REQUIRED = (
    "Cochlea mean <= 2.5 Gy, Brainstem D0.035cc <= 7 Gy, Brainstem V2.5Gy <= 0.5 cc, "
    "isodose >= 55 %, isodose <= 62 %"
)


@pytest.fixture(scope="module")
def result():
    return isofront.plan(beside_a_brainstem().with_protocol(require=REQUIRED), grid(3))


@pytest.fixture(scope="module")
def dense(result):
    """Each structure's doses for some sector times, hottest first, and a point's volume."""
    calculator = DoseCalculator(result)

    def doses(times_min, name, count=30_000):
        points, each_cc = dense_points(calculator, name, count)
        near = points[points[:, 0] > -16] if name == "Brainstem" else points
        return np.sort(calculator.dose_gy(times_min, near))[::-1], each_cc

    return doses


def test_every_requirement_holds_in_plans_blends_and_shots(result, dense):
    blended = mix(result, [(0, 0.4), (2, 0.3), (8, 0.3)])
    shots = [isofront.deliver(result, blended, max_shots=most) for most in (None, 4)]
    found = []
    for each in (*result.plans[::2], blended, *shots):
        brainstem, each_cc = dense(each.times_min, "Brainstem", 400_000)
        peak_gy = dense(each.times_min, "TV")[0][0]
        cochlea = dense(each.times_min, "Cochlea")[0]
        at_cc = brainstem[(np.array([0.035, 0.5]) / each_cc).astype(int)]
        found.append(
            [cochlea.mean() / 2.5, *at_cc / [7, 2.5], peak_gy * 0.55 / 13, 13 / 0.62 / peak_gy]
        )
    assert np.max(found) < 1.01
    # Each organ's limit binds somewhere, so none is needlessly strict.
    assert np.max(found, axis=0)[:3] == pytest.approx(1, abs=0.12)
    assert all(plan.status == "converged" for plan in result.plans)
    assert not any("requirement" in warning for each in shots for warning in each.warnings)


def test_small_volumes_of_a_large_organ_are_measured_accurately(result, dense):
    plan = result.plan(4)
    doses, each_cc = dense(plan.times_min, "Brainstem", 2_000_000)
    for volume_cc in (0.01, 0.035, 0.2, 1):
        dose_gy = float(doses[round(volume_cc / each_cc)])
        at_cc = Criterion(Quantity.DOSE_AT_CC, "Brainstem", volume_cc)
        at_gy = Criterion(Quantity.CC_AT_GY, "Brainstem", dose_gy)
        assert value_of(at_cc, plan.metrics) == pytest.approx(dose_gy, rel=0.01)
        assert value_of(at_gy, plan.metrics) == pytest.approx(volume_cc, rel=0.06)


def test_a_mean_dose_program_is_solved_as_highs_solves_it(tmp_path):
    case = beside_a_brainstem().with_protocol(require="Cochlea mean <= 2 Gy")
    isofront.save_result(isofront.plan(case, grid(2)), tmp_path / "result")
    result = isofront.load_result(tmp_path / "result")
    for plan in result.plans[1:3]:
        isofront.export(result, plan, "mps", tmp_path / "plan.mps", overwrite=True)
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.readModel(str(tmp_path / "plan.mps"))
        highs.run()
        assert plan.lower_bound <= highs.getObjectiveValue() <= plan.objective * (1 + 1e-6)
        assert plan.objective < 1.005 * highs.getObjectiveValue()
        assert plan.metrics.structure("Cochlea").mean_gy == pytest.approx(2, rel=0.003)


def test_a_watched_organ_is_reported_and_changes_nothing():
    case = beside_a_brainstem(isocentres_mm=np.eye(3), isocentre_count=None)
    watched, alone = (isofront.plan(c, grid(1)).plans[0] for c in (case, replace(case, organs=[])))
    assert watched.objective == pytest.approx(alone.objective, rel=1e-3)
    assert watched.metrics.structure("Brainstem").max_gy > 11


def test_fractions_divide_the_times_and_keep_each_shot_deliverable():
    case = beside_a_brainstem()
    whole, split = (isofront.plan(replace(case, fractions=n), grid(1)) for n in (1, 8))
    one, eighth = whole.plans[0].metrics, split.plans[0].metrics
    assert 8 * eighth.beam_on_min == pytest.approx(one.beam_on_min, rel=0.05)
    assert eighth.coverage == pytest.approx(one.coverage, abs=0.003)
    delivery = isofront.deliver(split, split.plans[0])
    assert all(shot.seconds > shot.shortest_s(case.machine) - 1e-9 for shot in delivery.shots)
    points, _ = dense_points(DoseCalculator(split), "TV", 3000)
    rates = isofront.dose_rates(split.formulation.isocentres_mm, points)
    total_gy = 8 * np.tensordot(delivery.times_min, rates, 3)
    assert total_gy.mean() == pytest.approx(delivery.after.structure("TV").mean_gy, rel=0.005)


def test_a_front_of_groups_keeps_a_mean_that_they_share_across_a_restart():
    centres = [(-30, 0, 0), (30, 0, 0), (0, 30, 0), (0, -30, 10)]
    organs = [isofront.Organ("Nerve", ball(3, (-22, 0, 0)), None)]
    case = metastases(centres, 3, organs=organs, isocentre_count=8, dose_point_count=2000)
    case = case.with_protocol(require="Nerve mean <= 2.5 Gy")
    settings = isofront.Settings(front=14)
    with LocalExecutor() as executor:
        events = resume_case(case, settings, executor, None, {})
        saved = next(event for event in events if isinstance(event, Checkpoint)).to_arrays()
        events = resume_case(case, settings, executor, Checkpoint.from_arrays(saved), {})
        result = isofront.Result.collect(case, settings, events)
    assert len(separate_groups(DoseCalculator(result).patient)) == 4
    means = [plan.metrics.structure("Nerve").mean_gy for plan in result.plans]
    assert len(means) == 14
    assert max(means) == pytest.approx(2.5, rel=0.004)
    assert 0 < result.summary.front_error.measured_median < 0.2
    solution = isofront.solve(result, "least coverage >= 99 %, Nerve max <= 4 Gy")
    assert solution.met
