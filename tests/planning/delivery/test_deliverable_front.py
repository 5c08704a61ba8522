"""The Pareto set of real shots, and the questions that are put to it."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

import isofront
from benchmarks.common import grid
from isofront import Settings
from isofront_planning.delivery import sample_kernels, with_deliverable_front
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.executor import LocalExecutor
from isofront_planning.shot_search.searching import search_volumes
from isofront_planning.shots import check_timed
from tests.client.test_limits_hold import SURFACE
from tests.cluster.test_shots_on_a_gateway import even
from tests.support.cases import ball, beside_a_brainstem, dose_of, metastases, solid

pytestmark = pytest.mark.slow


def members(result):
    return [plan for plan in result.plans if plan.shots]


def figures(plan):
    """The criteria that a planner reads, as costs."""
    metrics = plan.metrics
    organs = [gy for s in metrics.structures if not s.is_target for gy in (s.mean_gy, s.max_gy)]
    fall_off = metrics.gradient_index if len(metrics.lesions) == 1 else metrics.v12_cc
    ratios = [-(metrics.coverage or 0), -(metrics.paddick or 0)]
    return np.array([*ratios, fall_off, metrics.beam_on_min, len(plan.shots), *organs])


def assert_is_a_front(result, least):
    plans = members(result)
    first = result.settings.front
    assert [plan.plan_id for plan in plans] == list(range(first, first + len(plans)))
    assert least <= len(plans) <= first
    assert not any(plan.faults for plan in plans)
    assert not any((figures(a) <= figures(b)).all() for a, b in permutations(plans, 2))
    assert {plan.plan_id for plan in plans} <= set(result.summary.pareto_ids)


@pytest.fixture(scope="module")
def front():
    case = beside_a_brainstem().with_protocol(require="Cochlea mean <= 4 Gy")
    return isofront.plan(case, Settings(front=12, deliverable=True))


def test_the_members_span_time_shots_and_each_organ_and_keep_every_limit(front):
    assert_is_a_front(front, 11)
    plans = members(front)
    *_, minutes, shots, cochlea_gy, _, _, brainstem_gy = np.array(list(map(figures, plans))).T
    assert minutes.max() > 2.5 * minutes.min()
    assert shots.max() > 1.5 * shots.min()
    assert cochlea_gy.min() < 0.8 * cochlea_gy[0]
    assert brainstem_gy.min() < brainstem_gy[0]
    inside = np.random.default_rng(0).uniform(-1, 1, (8000, 3))
    inside = inside[np.linalg.norm(inside, axis=1) < 1]
    for plan in plans:
        assert plan.shot_set.is_typable(None)
        assert dose_of(plan.shots, [9.2, 0, 0] + 2.2 * inside).mean() <= 4
        assert (dose_of(plan.shots, 6 * inside) >= 13).mean() > 0.97


def test_a_member_is_exported_as_it_is_and_is_what_select_prefers(front):
    plan = members(front)[3]
    assert tuple(isofront.deliver(front, plan).shots) == plan.shots
    goals = f"coverage >= 95 %, shots <= {len(plan.shots)}"
    selection = isofront.select(front.plans, goals)
    assert 0 < len(front.plan(selection.best_id).shots) <= len(plan.shots)
    assert not selection.warnings


def test_what_any_member_meets_is_met_and_the_usual_trade_needs_no_search(front, monkeypatch):
    monkeypatch.setattr("isofront_planning.shot_search.kinds.search_volumes", lambda *_: [])
    for plan in members(front):
        metrics = plan.metrics
        goals = (
            f"shots <= {len(plan.shots)}, beam-on <= {metrics.beam_on_min + 0.01:.2f}, "
            f"Cochlea mean <= {metrics.structure('Cochlea').mean_gy + 0.01:.2f}"
        )
        assert isofront.solve(front, goals, move_shots=True).met
    monkeypatch.delattr("isofront_planning.shot_search.kinds.search_volumes")
    solution = isofront.solve(front, "coverage >= 95 %", move_shots=True)
    assert solution.plan_id == front.plans[-1].plan_id + 1
    assert solution.plan.shot_set in [plan.shot_set for plan in members(front)]


def test_a_front_is_stored_whole_with_its_least_doses(front, tmp_path):
    isofront.save_result(front, tmp_path / "result")
    loaded = isofront.load_result(tmp_path / "result")
    assert loaded.settings.deliverable
    assert [plan.shots for plan in loaded.plans] == [plan.shots for plan in front.plans]
    assert "min_gy:TV" in (tmp_path / "result/plans.csv").read_text().splitlines()[0]


def test_the_members_do_not_depend_on_the_workers():
    case = metastases([(0, 0, 0), (30, 0, 0)], [4, 2], isocentre_count=4, prior=even(1.0, 1))
    settings = Settings(front=5, deliverable=True)
    ideal = isofront.plan(case, Settings(front=5))

    def filled(workers):
        given = ideal.formulation, *ideal.plans, ideal.summary
        with LocalExecutor(workers=workers, threads=1) as executor:
            events = with_deliverable_front(given, case, settings, executor)
            return isofront.Result.collect(case, settings, events)

    one, two = filled(1), filled(2)
    assert_is_a_front(one, 3)
    assert [plan.shot_set for plan in members(one)] == [plan.shot_set for plan in members(two)]


def test_a_search_that_leaves_a_lesion_short_gives_no_member(monkeypatch):
    """Those shots have no fault and are the quickest, so no other plan beats them."""
    failed = []

    def search(space, aim, planned, starts, options):
        if not starts:
            return search_volumes(space, aim, planned, starts, options)
        shots = [
            replace(shot, seconds=shot.seconds / 2) if shot.position_mm[0] > 15 else shot
            for shot in starts[0].shots
        ]
        failed.append(check_timed(space.value.meter, shots))
        return failed[-1:]

    monkeypatch.setattr("isofront_planning.shot_search.kinds.search_volumes", search)
    case = metastases([(0, 0, 0), (30, 0, 0)], [4, 2], isocentre_count=4)
    result = isofront.plan(case, Settings(front=3, deliverable=True))
    assert failed[0].metrics.least_lesion_coverage < 0.5 and not failed[0].verdict.faults
    assert [plan.metrics.least_lesion_coverage > 0.97 for plan in members(result)] == [True]
    assert "has only 1 plan(s)" in " ".join(result.summary.warnings)


def test_a_point_trades_time_for_its_organ():
    point = isofront.Target.at_point("Root", (-3, 0, 0), 80)
    result = isofront.plan(
        replace(beside_a_brainstem(), targets=[point]), Settings(front=5, deliverable=True)
    )
    assert_is_a_front(result, 2)
    assert members(result)[0].shots[0].collimators_mm == (4,) * 8


def test_the_shots_of_kernels_stay_at_their_isocentres():
    case = isofront.Case([isofront.Target("T", ball(4), 12)], isocentre_count=3)
    kernels = sample_kernels(DoseCalculator(isofront.plan(case, grid(1))))
    case = replace(case, kernels=kernels, isocentre_count=None)
    result = isofront.plan(case, Settings(front=4, deliverable=True))
    assert_is_a_front(result, 2)
    assert len(result.formulation.isocentres_mm) == 3


def test_a_deliverable_front_needs_a_size():
    with pytest.raises(isofront.InputError, match="--front N"):
        Settings(deliverable=True)


def pear(**changes):
    """A ball with a narrow tail, as a schwannoma has in the ear's canal."""
    outlines = solid(lambda z: max(np.sqrt(max(49 - z**2, 0)), 2.2 - 0.12 * z), -7, 13, 20)
    target = isofront.Target("TV", isofront.Contours(tuple(outlines)), 12)
    return isofront.Case([target], **changes), np.vstack([*outlines, 6.8 * SURFACE[:2000]])


def test_a_tip_is_not_left_cold_unless_a_goal_forbids_it_and_then_that_is_said():
    case, surface_mm = pear()
    result = isofront.plan(case, Settings(front=4))
    usual = isofront.solve(result, "coverage >= 98 %", move_shots=True)
    assert dose_of(usual.plan.shots, surface_mm).min() >= 0.75 * 12
    assert not usual.warnings
    one = isofront.solve(result, "shots <= 1, V12 <= 2 cc", move_shots=True)
    assert dose_of(one.plan.shots, surface_mm).min() < 0.75 * 12
    assert any("The least dose in" in warning for warning in one.warnings)


def test_a_least_dose_can_be_required_of_plans_and_shots():
    case, surface_mm = pear()
    result = isofront.plan(case.with_protocol(require="TV min >= 90 %"), Settings(front=4))
    assert all(plan.metrics.columns()["min_gy:TV"] > 10.8 / 1.005 for plan in result.plans)
    solution = isofront.solve(result, "shots <= 4", move_shots=True)
    assert dose_of(solution.plan.shots, surface_mm).min() >= 10.8
    colder = isofront.check_shots(result.case, solution.plan).set_isodose("A", 95)
    assert "TV D100% ≥ 10.8 Gy is broken" in colder.faults[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_looser_goal_is_never_missed_where_a_tighter_one_was_met(small_result, seed):
    rng = np.random.default_rng(seed)
    others = f"coverage >= 98 %, shots <= {rng.integers(2, 5)}"
    name, sign = [("paddick >=", 1), ("Cochlea mean <=", -1), ("beam-on <=", -1)][seed % 3]

    def solved(value):
        solution = isofront.solve(small_result, f"{others}, {name} {value:.3f}", move_shots=True)
        return solution.met, solution.scores[2].value

    usual = solved(0.01 if sign > 0 else 99)[1]
    looser_first = usual * (1 + sign * np.sort(rng.uniform(0, 0.04, 3)))
    met = [solved(value)[0] for value in looser_first]
    assert met == sorted(met, reverse=True)
