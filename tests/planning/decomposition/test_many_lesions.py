"""Lesions are weighed as if each were alone, and solved in groups on the whole program."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import isofront
from isofront import Method, Settings, Status, Weights, slider_grid
from isofront_planning.cases import build_anatomy, requirements_of
from isofront_planning.evaluation import DoseCalculator, own_program
from isofront_planning.formulation import Group, Term, join_at_limits
from isofront_planning.formulation.groups import close_lesions
from isofront_planning.metrics import LIMIT_SLACK
from isofront_planning.passes import separate_groups
from isofront_planning.results import pareto_ids
from isofront_planning.sweep.advice import advise
from tests.support.cases import ball, metastases, ten_lesions
from tests.support.primal import optimum

CORNERS = 60.0 * np.array(list(np.ndindex(2, 2, 2)))[[0, 7, 3, 4, 1, 6, 2, 5]]
MIDDLE = Settings(slider_grid(1))
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", autouse=True)
def blocks_of_one_group():
    """Cases that are small enough for HiGHS would otherwise be packed into one block."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("isofront_planning.formulation.groups._BLOCK_ISOCENTRES", 1)
        yield


@pytest.fixture(scope="module")
def ten():
    return isofront.plan(
        ten_lesions(isocentre_count=24, dose_point_count=4000), Settings(slider_grid(3))
    )


@pytest.fixture(scope="module")
def best(ten):
    return optimum(ten, ten.plan(4))[0]


def exact_objective(result, plan):
    """From the dose rates of every isocentre at every point."""
    program = own_program(result, plan)
    dose = DoseCalculator(result).dose_gy(plan.times_min, program.points.positions_mm)
    misses = np.maximum(program.signs * (1 - dose / program.points.threshold_gy), 0)
    soft = program.points.term != Term.LIMIT
    assert misses[~soft].max() < 1e-5
    time = plan.weights.beam_on * program.beam_on_scale * plan.metrics.beam_on_min
    return program.point_weights(plan.weights)[soft] @ misses[soft] + time


def test_groups_reach_the_optimum_of_the_whole_program(ten, best):
    plan = ten.plan(4)
    assert len(separate_groups(DoseCalculator(ten).patient)) == 9
    assert plan.status == Status.CONVERGED
    assert 0.97 * best < plan.lower_bound <= best <= plan.objective * (1 + 1e-6)
    assert plan.objective <= 1.005 * best
    assert plan.objective == pytest.approx(exact_objective(ten, plan), rel=1e-4)


@pytest.mark.parametrize("isocentres", [7, 40])
def test_packed_groups_reach_that_optimum_too(ten, best, isocentres, monkeypatch):
    monkeypatch.setattr("isofront_planning.formulation.groups._BLOCK_ISOCENTRES", isocentres)
    plan = isofront.plan(ten.case, ten.settings).plan(4)
    assert plan.lower_bound <= best <= plan.objective * (1 + 1e-6) <= 1.005 * best


def test_a_limit_between_two_groups_binds_and_holds(ten):
    surface = np.vstack(ball(4, (30, 30, 0), planes=40).outlines_mm)
    calculator = DoseCalculator(ten)
    for plan in ten.plans:
        assert 3.94 < plan.metrics.structure("Nerve").max_gy <= 4 * LIMIT_SLACK
        assert calculator.dose_gy(plan.times_min, surface).max() < 4 * 1.02


def test_a_plan_of_groups_is_refined_and_delivered(ten, best):
    refined = isofront.refine(ten, 4).plan(4)
    assert refined.gap <= 0.002
    assert refined.lower_bound <= best
    delivery = isofront.deliver(ten, refined)
    assert all(s.seconds >= s.shortest_s(ten.case.machine) - 1e-6 for s in delivery.shots)
    assert delivery.after.structure("Nerve").max_gy <= 4 * LIMIT_SLACK
    for before, after in zip(delivery.before.lesions, delivery.after.lesions, strict=True):
        assert after.coverage > before.coverage - 0.03


@pytest.mark.parametrize("count", [2, 8])
def test_equal_distant_lesions_take_as_long_as_one_alone(count):
    # The objective is under test, so each lesion gets the isocentres of the one alone.
    single = isofront.plan(metastases(CORNERS[:1], 4), MIDDLE)
    (alone,) = single.plans[0].metrics.lesions
    isocentres_mm = (CORNERS[:count, None] + single.formulation.isocentres_mm).reshape(-1, 3)
    result = isofront.plan(metastases(CORNERS[:count], 4, isocentres_mm=isocentres_mm), MIDDLE)
    (plan,) = result.plans
    calculator = DoseCalculator(result)
    for lesion in plan.metrics.lesions:
        centre = np.array([lesion.centre_mm])
        is_far = np.linalg.norm(result.formulation.isocentres_mm - centre, axis=1) > 10
        from_others = calculator.dose_gy(plan.times_min * is_far[:, None, None], centre)[0]
        assert lesion.beam_on_min == pytest.approx(
            alone.beam_on_min * (1 - from_others / 20), rel=0.1
        )
        assert lesion.coverage == pytest.approx(alone.coverage, abs=0.01)


@pytest.mark.parametrize(
    "settings",
    [Settings([Weights(1, 0.4, 0.04, 0.002)]), Settings(slider_grid(1), Method.PAPER)],
)
def test_explicit_weights_and_the_papers_method_keep_the_appendix(settings):
    case = metastases(CORNERS[:3], [2, 3, 4], isocentre_count=3, dose_point_count=900)
    points = isofront.plan(case, settings).formulation.program.points
    assert points.share[points.term == Term.RING].sum() == pytest.approx(1)
    assert not points.share[points.is_low_dose].any()


def test_a_low_dose_volume_that_swells_costs_more():
    result = isofront.plan(
        metastases(CORNERS[:1], 3),
        Settings([Weights.from_sliders(1, 0), Weights.from_sliders(0, 1)]),
    )
    program = result.formulation.program
    steep, flooded = (
        program.point_weights(p.weights, p.low_dose_mask)[program.points.is_low_dose].sum()
        / p.weights.low_dose
        for p in result.plans
    )
    assert result.plan(1).metrics.v12_cc > 1.3 * result.plan(0).metrics.v12_cc
    assert flooded > 1.2 * steep


def test_each_lesion_has_its_own_numbers(ten, tmp_path):
    plan = ten.plan(4)
    lesions = plan.metrics.lesions
    assert sum(lesion.beam_on_min for lesion in lesions) == pytest.approx(plan.metrics.beam_on_min)
    assert sum(lesion.v12_cc for lesion in lesions) == pytest.approx(plan.metrics.v12_cc)

    lesion = min(
        lesions, key=lambda each: np.linalg.norm(np.subtract(each.centre_mm, (0, 50, -20)))
    )
    assert lesion.centre_mm == pytest.approx((0, 50, -20), abs=0.1)
    assert lesion.volume_cc == pytest.approx(4 / 3 * np.pi * 0.4**3, rel=0.02)
    offsets = np.random.default_rng(0).uniform(-9, 9, (100_000, 3))
    dose = DoseCalculator(ten).dose_gy(plan.times_min, offsets + np.array([0, 50, -20]))
    inside = dose[np.linalg.norm(offsets, axis=1) < 4]
    assert lesion.coverage == pytest.approx((inside >= 20).mean(), abs=0.015)
    assert lesion.d98_gy == pytest.approx(np.quantile(inside, 0.02), rel=0.02)
    assert lesion.prescription_isodose == pytest.approx(20 / inside.max(), rel=0.01)
    assert lesion.selectivity == pytest.approx((inside >= 20).sum() / (dose >= 20).sum(), abs=0.02)
    assert lesion.gradient_index == pytest.approx((dose >= 10).sum() / (dose >= 20).sum(), rel=0.04)
    assert lesion.v12_cc == pytest.approx((dose >= 12).mean() * 1.8**3, rel=0.04)
    assert [each.gradient_index for each in lesions if each.centre_mm[0] < -30] == [None, None]

    hostile = replace(lesions[0], target="=1+1")
    first = replace(plan, metrics=replace(plan.metrics, lesions=(hostile, *lesions[1:])))
    isofront.save_result(replace(ten, plans=[first]), tmp_path)
    assert isofront.load_result(tmp_path).plans[0].metrics.lesions == first.metrics.lesions
    with (tmp_path / "lesions.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[:5] == ["plan_id", "target", "lesion", "volume_cc", "coverage"]
    assert [row["target"] for row in rows[:2]] == ["'=1+1", "Mets"]
    assert [float(row["coverage"]) for row in rows] == [each.coverage for each in lesions]


def test_a_lesion_left_short_is_named_with_its_cause():
    organs = [isofront.Organ("Chiasm", ball(3, (60, 60, 65.2)), 3)]
    result = isofront.plan(
        metastases(CORNERS[:2], [8, 2], organs=organs, dose_point_count=3000), MIDDLE
    )
    (plan,) = result.plans
    assert plan.metrics.coverage > 0.95 > plan.metrics.least_lesion_coverage
    (warning,) = (text for text in result.summary.warnings if "No plan covers" in text)
    assert "of 'Mets' (0.033 cc, at 60, 60, 60 mm). The limit on 'Chiasm'" in warning
    assert (
        "least lesion's coverage ≥ 0.95 cannot"
        in isofront.select([plan], "least coverage >= 95 %").obstacle
    )


def test_the_least_lesion_counts_in_the_pareto_set(ten):
    plan = ten.plan(4)
    neglected = replace(plan.metrics.lesions[0], coverage=0.4)
    metrics = replace(plan.metrics, lesions=(neglected, *plan.metrics.lesions[1:]))
    worse = replace(plan, plan_id=5, metrics=replace(metrics, v12_cc=50))
    assert pareto_ids([plan, worse]) == (4,)
    found = advise(
        [plan, worse], {4: {}, 5: {}}, build_anatomy(ten.case), requirements_of(ten.case)
    )
    warnings = " ".join(found)
    assert "1 plan(s) cover under 90% of lesion 1 of 'Mets'" in warnings
    assert "in plan 5 it is 50 cc" in warnings
    assert not any("V12" in text for text in ten.summary.warnings)


def test_one_warning_lists_the_lesions_that_are_left_short(ten):
    plan = ten.plan(4)
    lesions = [replace(each, coverage=0.5 + 0.01 * each.lesion) for each in plan.metrics.lesions]
    short = replace(plan, metrics=replace(plan.metrics, lesions=tuple(lesions)))
    found = advise([short], {4: {}}, build_anatomy(ten.case), requirements_of(ten.case))
    (warning,) = (text for text in found if "cover" in text)
    assert warning.startswith("No plan covers more than 51.0% of lesion 1 of 'Mets'")
    assert "95% of lesions 2, 3, 4, 5, 6, 7, 8, 9 and 10 of 'Mets'." in warning


def test_only_close_lesions_share_a_group():
    sets = close_lesions(build_anatomy(ten_lesions()))
    assert sorted(map(len, sets)) == [1] * 8 + [2]


def test_groups_join_only_at_a_limit_that_may_bind():
    groups = [Group(np.array([k]), np.array([k])) for k in range(4)]
    use = np.array([[0.7, 0.0], [0.4, 0.0], [0.02, 0.4], [0.0, 0.3]])
    joined = join_at_limits(groups, use, owner=np.array([0, 2]))
    assert [group.lesions.tolist() for group in joined] == [[0, 1], [2], [3]]
