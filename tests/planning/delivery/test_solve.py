"""From goals to shots."""

import numpy as np
import pytest

import isofront
from isofront import InputError
from isofront.local import with_plan
from isofront_planning.evaluation import DoseCalculator
from tests.support.cases import dense_points, dose_of, metastases
from tests.support.interface import STORED

pytestmark = pytest.mark.slow


def test_goals_are_met_by_the_dose_of_the_shots_themselves(front_result):
    goals = "coverage >= 98 %, Cochlea mean <= 2.8 Gy, Brainstem D0.035cc <= 8, TV max <= 24, "
    solution = isofront.solve(
        front_result, goals + "treatment time <= 30 min, shots <= 6", move_shots=True
    )
    shots = solution.plan.shots
    assert (solution.met, solution.plan_id, solution.conflicts) == (True, 40, ())
    assert len(shots) <= 6
    assert sum(shot.seconds + 5 for shot in shots) - 5 <= 30 * 60
    calculator = DoseCalculator(front_result)

    def doses(name):
        return dose_of(shots, dense_points(calculator, name, 100_000)[0])

    assert (doses("TV") >= 13).mean() > 0.979
    assert doses("TV").max() < 24
    assert doses("Cochlea").mean() < 2.8
    assert isofront.deliver(front_result, solution.plan).shots == list(shots)
    assert solution.plan.lower_bound <= solution.plan.objective


def test_it_reaches_what_no_plan_of_a_grid_has(small_result):
    least_gy = min(plan.metrics.structure("Cochlea").mean_gy for plan in small_result.plans)
    assert isofront.solve(
        small_result, f"Cochlea mean <= {0.75 * least_gy:.2f}, coverage > 85%"
    ).met


def test_goals_that_conflict_are_named_with_how_near_each_comes(front_result):
    solution = isofront.solve(
        front_result, "coverage >= 99 %, gi <= 6, Brainstem max <= 3 Gy", move_shots=True
    )
    (conflict,) = solution.conflicts
    assert [score.is_met for score in solution.scores] == [True, True, False]
    assert [goal.criterion.words for goal in conflict.goals] == ["coverage", "Brainstem maximum"]
    coverage, brainstem_gy = conflict.nearest
    assert 0.5 < coverage < 0.99
    assert 3 < brainstem_gy <= solution.scores[2].value < 9
    assert "Brainstem maximum ≤ 3 Gy conflicts with coverage ≥ 0.99" in str(conflict)
    assert isofront.solve(
        front_result, f"Brainstem max <= 3, coverage >= {coverage - 0.02:.3f}", move_shots=True
    ).met


def test_too_few_shots_are_a_conflict_too(small_result):
    paddick = small_result.plan(12).metrics.paddick
    solution = isofront.solve(small_result, f"shots <= 1, paddick >= {paddick - 0.02:.3f}")
    assert len(solution.plan.shots) == 1
    assert "conflicts with shots ≤ 1" in str(solution.conflicts[0])
    assert solution.conflicts[0].nearest[0] > 1


def test_a_goal_that_nothing_can_meet_or_measure_is_explained(front_result):
    solution = isofront.solve(front_result, "coverage >= 97%, gi <= 1.5, lesion 4 coverage >= 0.9")
    first, second = map(str, solution.conflicts)
    assert "gradient index ≤ 1.5 cannot be met: gradient index can reach 2." in first
    assert "undefined" in second
    assert np.isfinite(solution.plan.objective)
    with pytest.raises(InputError, match="Give goals"):
        isofront.solve(front_result)


def test_a_result_of_the_first_format_can_be_solved():
    result = isofront.load_result(STORED / "result-1")
    assert isofront.solve(result, "D90 >= 11, shots <= 5").met


def test_a_goal_out_of_reach_does_not_cost_a_later_one_in_reach(front_result):
    goals = "coverage >= 95 %, V12 <= 0.5 cc, beam-on <= 15 min"
    solution = isofront.solve(front_result, goals, move_shots=True)
    assert [score.is_met for score in solution.scores] == [True, False, True]
    assert len(solution.plan.shots) <= 20
    assert solution.scores[1].value < min(plan.metrics.v12_cc for plan in front_result.plans) * 1.1


def test_a_time_is_not_met_by_leaving_a_lesion_untreated():
    case = metastases([(-30, 0, 0), (30, 0, 0), (0, 30, 10)], 3, isocentre_count=6)
    result = isofront.plan(case, isofront.Settings(isofront.slider_grid(1)))
    solution = isofront.solve(result, "Mets D9% >= 21 Gy, beam-on <= 14 min", move_shots=True)
    assert [score.is_met for score in solution.scores] == [True, False]
    assert solution.plan.metrics.least_lesion_coverage > 0.75
    assert "Mets D9%" not in " ".join(
        str(conflict.goals[-1].words) for conflict in solution.conflicts
    )


def test_what_a_stored_plans_shots_meet_is_never_called_out_of_reach(front_result, monkeypatch):
    goals = "coverage >= 98 %, Cochlea mean <= 3 Gy, shots <= 3"
    first = isofront.solve(front_result, goals, move_shots=True)
    assert first.met
    monkeypatch.setattr("isofront_planning.shot_search.kinds.search_volumes", lambda *_, **__: [])
    again = isofront.solve(with_plan(front_result, first.plan), goals, move_shots=True)
    assert (again.met, again.plan.shots) == (True, first.plan.shots)
