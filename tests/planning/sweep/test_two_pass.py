from dataclasses import replace

import numpy as np
import pytest

import isofront
from isofront import Settings, Status, Weights, slider_grid
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.executor import LocalExecutor
from isofront_planning.formulation import Term
from isofront_planning.passes import Checkpoint, shards
from isofront_planning.sweep import plan_case, resume_case
from isofront_solver import solve_adaptive
from tests.support.cases import small_case, two_target_case
from tests.support.primal import optimum

WEIGHTS = [Weights.from_sliders(0, 1), Weights.from_sliders(0.9, 0.1), Weights(7, 2, 0.5, 0.02)]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["adaptive", "paper"])
@pytest.mark.parametrize("case", [small_case, two_target_case])
def test_objectives_match_highs_on_the_primal(case, method):
    result = isofront.plan(case(), Settings(WEIGHTS, method))
    for plan in result.plans:
        objective, beam_on_min = optimum(result, plan)
        assert plan.status == Status.CONVERGED
        assert plan.lower_bound <= objective <= plan.objective * (1 + 1e-6)
        assert plan.objective == pytest.approx(objective, rel=0.01)
        assert plan.metrics.beam_on_min == pytest.approx(beam_on_min, rel=0.05)


@pytest.mark.slow
def test_plans_that_start_from_neighbours_are_solved_for_their_own_weights(small_result):
    for plan in small_result.plans[6:19:6]:
        assert plan.objective == pytest.approx(optimum(small_result, plan)[0], rel=0.01)


@pytest.mark.slow
def test_refining_certifies_two_parts_in_a_thousand(small_result):
    plan = isofront.refine(small_result, 7).plan(7)
    assert plan.gap <= 0.002
    assert plan.lower_bound <= optimum(small_result, plan)[0] <= plan.objective * (1 + 1e-6)


@pytest.mark.slow
def test_explicit_weights_divide_between_targets_as_in_the_appendix():
    result = isofront.plan(two_target_case(), Settings([isofront.Weights(1, 0.4, 0.04, 0.002)]))
    points = result.formulation.program.points
    for gy, radius in ((18, 6), (15, 4.5)):
        target, ring = (
            points.share[(points.term == t) & (points.threshold_gy == gy)].sum()
            for t in (Term.TARGET, Term.RING)
        )
        assert target == pytest.approx(
            radius**2 / (6**2 + 4.5**2) + radius**3 / (6**3 + 4.5**3), rel=0.005
        )
        assert ring == pytest.approx(1 / 2)
    assert result.formulation.program.beam_on_scale == pytest.approx(3 / 16.5)
    assert set(points.threshold_gy[points.is_low_dose]) == {9, 4.5, 7.5, 3.75}


def test_second_pass_points_follow_each_plans_own_isodose(small_result):
    calculator = DoseCalculator(small_result)
    points = small_result.formulation.program.points
    points = points[points.is_low_dose]
    for plan in small_result.plans[::4]:
        mine = points[np.unpackbits(plan.low_dose_mask, count=len(points)) == 1]
        assert (
            1
            < np.median(calculator.dose_gy(plan.times_min, mine.positions_mm) / mine.threshold_gy)
            < 1.3
        )


@pytest.mark.slow
def test_the_corners_stream_first_and_workers_do_not_change_the_plans(small_result):
    with LocalExecutor(workers=1, threads=1) as executor:
        plans = [
            e
            for e in plan_case(small_result.case, small_result.settings, executor)
            if isinstance(e, isofront.Plan)
        ]
    assert {plan.plan_id for plan in plans[:4]} == {0, 4, 20, 24}
    for plan in plans:
        assert plan.objective == pytest.approx(small_result.plan(plan.plan_id).objective, rel=0.01)


@pytest.mark.slow
def test_a_checkpoint_with_starts_for_the_corners_alone_resumes(small_result):
    case = small_result.case
    settings = small_result.settings
    with LocalExecutor() as executor:
        events = resume_case(case, settings, executor, None, {})
        whole = next(event for event in events if isinstance(event, Checkpoint))
        assert len(whole.starts) == 9
        corners = replace(whole, starts={plan: whole.starts[plan] for plan in (0, 4, 20, 24)})
        events = resume_case(case, settings, executor, corners, {})
        result = isofront.Result.collect(case, settings, events)
    assert [plan.objective for plan in result.plans] == pytest.approx(
        [plan.objective for plan in small_result.plans], rel=0.005
    )


@pytest.mark.slow
def test_the_seed_changes_the_points_and_not_the_isocentres(small_result):
    other = isofront.plan(small_result.case, Settings(slider_grid(1), seed=5)).formulation
    np.testing.assert_array_equal(other.isocentres_mm, small_result.formulation.isocentres_mm)
    assert not np.allclose(
        other.program.points.positions_mm[:50],
        small_result.formulation.program.points.positions_mm[:50],
    )


@pytest.mark.slow
def test_an_unconverged_plan_says_so_until_it_is_refined(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(
            shards,
            "solve_adaptive",
            lambda b, p, u, start, _, stop: solve_adaptive(b, p, u, start, 1e-9, stop, 20),
        )
        result = isofront.plan(small_case(), Settings(slider_grid(1)))
    assert result.plans[0].status == Status.NOT_CONVERGED
    assert "did not converge: 0." in result.summary.warnings[-1]
    assert result.plans[0].lower_bound <= optimum(result, result.plans[0])[0]
    assert isofront.refine(result, 0).summary.warnings == result.summary.warnings[:-1]


@pytest.mark.slow
def test_a_device_out_of_memory_retries_with_smaller_batches(small_result, monkeypatch):
    sizes = []

    def cramped(backend, problem, bounds, *rest):
        sizes.append(len(bounds))
        if len(bounds) > 3:
            raise MemoryError
        return solve_adaptive(backend, problem, bounds, *rest)

    monkeypatch.setattr(shards, "solve_adaptive", cramped)
    result = isofront.plan(small_result.case, small_result.settings)
    assert max(sizes) > 3
    # Other batches stop the first pass elsewhere, which moves the low-dose points a little.
    for plan, clean in zip(result.plans, small_result.plans, strict=True):
        assert plan.status == Status.CONVERGED
        assert plan.objective == pytest.approx(clean.objective, rel=0.05)
        assert plan.metrics.paddick == pytest.approx(clean.metrics.paddick, abs=0.01)
    assert result.plan(8).objective == pytest.approx(optimum(result, result.plan(8))[0], rel=0.01)


@pytest.mark.slow
def test_dose_rates_that_are_not_kept_give_the_same_plans(monkeypatch):
    case = small_case(isocentre_count=2)
    settings = Settings(slider_grid(1))
    kept = isofront.plan(case, settings).plans[0]
    monkeypatch.setattr("isofront_planning.evaluation.dose_table.KEPT_BYTES", 3 << 20)
    monkeypatch.setattr("isofront_planning.evaluation.dose_table._BLOCK_BYTES", 1 << 20)
    assert isofront.plan(case, settings).plans[0].metrics.columns() == pytest.approx(
        kept.metrics.columns()
    )


@pytest.mark.slow
def test_a_target_maximum_holds_on_independent_points(small_result):
    assert small_result.plan(12).metrics.structures[0].max_gy > 18
    case = small_case(targets=[replace(small_result.case.targets[0], max_dose_gy=16)])
    result = isofront.plan(case, Settings(slider_grid(1)))
    calculator = DoseCalculator(result)
    points = calculator.patient.anatomy.lesions[0].shape.interior_points(
        50_000, np.random.default_rng(9)
    )
    assert 15.5 < calculator.dose_gy(result.plans[0].times_min, points).max() <= 16 * 1.01
    assert result.plans[0].status == Status.CONVERGED
