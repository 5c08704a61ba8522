"""Navigation in clinical units."""

from dataclasses import replace

import numpy as np
import pytest

from isofront_planning.cases import Criterion, Goal, Quantity
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.navigation import BlendMeter, Sliders, choose

COVERAGE, SELECTIVITY, GRADIENT, TIME, COCHLEA = range(5)


@pytest.fixture(scope="module")
def calculator(front_result):
    return DoseCalculator(front_result, keep_rates=True)


@pytest.fixture(scope="module")
def sliders(calculator):
    return Sliders(calculator.result, BlendMeter(calculator))


def test_there_is_a_slider_for_each_trade_off(sliders):
    assert [each.words for each in sliders.criteria[TIME:]] == [
        "beam-on time", "Cochlea mean", "Cochlea maximum", "Brainstem maximum", "TV D100%",
    ]  # fmt: skip


def test_v12_gets_a_slider_where_a_goal_names_it(calculator):
    result = calculator.result
    goal = Goal(Criterion(Quantity.V12), False, 10)
    named = replace(result, case=replace(result.case, goals=[goal]))
    assert Sliders(named, BlendMeter(calculator)).criteria[GRADIENT + 1] == goal.criterion


@pytest.mark.slow
@pytest.mark.parametrize("slider", [COVERAGE, TIME, COCHLEA])
def test_a_move_arrives_and_gives_up_less_than_any_one_plan(calculator, sliders, slider):
    plans = calculator.result.plans
    signs = np.array([-1, -1, 1, 1, 1, 1, 1, -1])
    spans = np.ptp(sliders.spans, axis=1)
    before = sliders.values(plans[0].metrics)
    wanted = (before[slider] + sliders.spans[slider, int(signs[slider] < 0)]) / 2
    found = sliders.values(
        calculator.metrics(sliders.move(choose(plans[0]), slider, wanted, {}).times_min)
    )
    assert found[slider] == pytest.approx(wanted, abs=0.05 * spans[slider])

    def given_up(values):
        return np.delete(signs * (values - before) / spans, slider).max()

    singles = [sliders.values(plan.metrics) for plan in plans]
    as_far = [each for each in singles if signs[slider] * (each[slider] - wanted) <= 0]
    # The move is found as if metrics blended linearly.
    assert given_up(found) <= min(map(given_up, as_far)) + 0.02


def test_clamps_hold_on_the_blends_own_dose_and_narrow_the_reach(calculator, sliders):
    start = choose(calculator.result.plans[0])
    before = sliders.values(start.nearest.metrics)
    clamps = {COVERAGE: before[COVERAGE], GRADIENT: before[GRADIENT], COCHLEA: before[COCHLEA]}
    reach = sliders.reach(clamps, start)
    assert reach[COVERAGE, 0] == pytest.approx(before[COVERAGE], abs=1e-5)
    assert reach[TIME, 0] > 1.02 * sliders.spans[TIME, 0]
    found = sliders.values(calculator.metrics(sliders.move(start, TIME, 0, clamps).times_min))
    assert found[COVERAGE] >= clamps[COVERAGE] - 1e-5
    assert found[GRADIENT] <= clamps[GRADIENT] + 1e-4
    assert found[COCHLEA] <= clamps[COCHLEA] + 1e-4
    assert found[TIME] == pytest.approx(reach[TIME, 0], rel=0.1)
