"""The choice of one option for each group, against trying every combination."""

from itertools import product

import numpy as np
import pytest

from isofront_planning.shot_search.knapsack import Knapsack


@pytest.mark.parametrize("seed", range(10))
def test_the_choice_is_the_best_of_all_combinations(seed):
    rng = np.random.default_rng(seed)
    costs = [rng.random(count) for count in rng.integers(1, 5, 5)]
    uses = [rng.random((len(own), 2)) for own in costs]
    room, prices = rng.uniform(1.5, 2.5, 2), np.array([0.7, 20])

    def total(choice):
        used = sum(own[k] for own, k in zip(uses, choice, strict=True))
        cost = sum(own[k] for own, k in zip(costs, choice, strict=True))
        return cost + prices @ np.maximum(used - room, 0)

    best = min(map(total, product(*(range(len(own)) for own in costs))))
    assert total(Knapsack(costs, uses, room, prices).choice()) == pytest.approx(best, abs=1e-3)


def test_a_budgets_shadow_price_is_the_slope_of_the_last_option_that_it_buys():
    costs = [np.array([3.0, 0.0]), np.array([1.0, 0.0])]
    uses = [np.array([[0.0], [1.0]]), np.array([[0.0], [2.0]])]
    prices = [
        Knapsack(costs, uses, np.array([room]), np.array([99.0])).shadow_prices()[0]
        for room in (0.5, 2, 4)
    ]
    assert prices == pytest.approx([3, 0.5, 0])
