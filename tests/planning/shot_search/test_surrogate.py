"""The surrogate's slopes, against finite differences of its own cost and rows."""

from dataclasses import replace

import numpy as np
import pytest

from isofront_planning.cases import names_of, understand
from isofront_planning.delivery.goal_aims import GoalAims
from isofront_planning.dose import Shot
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.shot_search import search_of

pytestmark = pytest.mark.slow
GOALS = (
    "coverage >= 98 %, paddick >= 0.9, gi <= 2.7, V12 <= 1 cc, Cochlea mean <= 3 Gy, "
    "Brainstem max <= 9 Gy, Brainstem D0.5cc <= 4 Gy, TV D95% >= 14 Gy, treatment time <= 9 min"
)


@pytest.fixture(scope="module", params=[True, False], ids=["moving", "fixed"])
def fitter_and_space(request, front_result):
    calculator = DoseCalculator(front_result)
    goals = understand(GOALS, names_of(calculator.case)).goals
    aims, space = GoalAims(calculator, goals, 5), search_of(calculator, request.param)
    problem = space.problem(aims.to_meet(goals), aims.planned(goals))
    return problem.fitters(0, np.zeros(1))[1], space


@pytest.mark.parametrize("seed", range(3))
def test_the_slopes_of_the_cost_and_of_each_bound_are_its_differences(fitter_and_space, seed):
    fitter, space = fitter_and_space
    rng = np.random.default_rng(seed)
    shots = [
        Shot(0, tuple(rng.choice([4, 8, 8, 16], 8)), rng.uniform(130, 170), tuple(at))
        for at in rng.uniform(-2.5, 2.5, (4, 3))
    ]
    ((layout,),) = space.layouts_of([shots])
    # Without prices on the bounds, the cost is the part that the first row of slopes is of.
    surrogate = replace(fitter.surrogate, prices=0 * fitter.surrogate.prices)
    fitter = replace(fitter, surrogate=surrogate)
    trial = fitter.trial(layout)
    slopes = fitter.expand(fitter.trial(layout, np.full(len(surrogate.prices), 1e-12))).slopes

    def values(step):
        reading = fitter.trial(fitter.moved(layout, step)).reading
        return np.append(reading.cost, reading.shortfalls)

    steps = 0.01 * np.eye(slopes.shape[1])
    differences = np.array([(values(step) - values(-step)) / 0.02 for step in steps]).T
    assert len(differences) > len(GOALS.split(","))
    assert np.isfinite(trial.cost)
    for row, (ours, theirs) in enumerate(zip(slopes, differences, strict=True)):
        assert np.linalg.norm(ours - theirs) <= 0.05 * np.linalg.norm(theirs) + 1e-3, row
