"""BED against stated values, and against integrating the damage that is left unrepaired."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isofront import InputError, RepairModel
from isofront_planning.dose import bed_gy, interactions
from tests.support.doses import integrated_bed_gy


def bed(doses_gy, minutes, pause_min=0.0, model=None, fractions=1):
    matrix = interactions(model or RepairModel(), np.array(minutes, float), pause_min)
    return bed_gy(np.array(doses_gy, float)[:, None], matrix, fractions)[0]


@pytest.mark.parametrize(
    ("doses_gy", "minutes", "pause_min", "expected_gy"),
    [
        ([80], [30], 0, 2071.70),
        ([80], [60], 0, 1761.50),
        ([12], [20], 0, 60.26),
        ([12], [60], 0, 49.83),
        ([6, 6], [10, 10], 15, 54.26),
        ([5, 2, 5], [10, 10, 10], 0.1, 55.98),
        ([5, 5, 2], [10, 10, 10], 0.1, 57.85),
    ],
)
def test_stated_values(doses_gy, minutes, pause_min, expected_gy):
    assert bed(doses_gy, minutes, pause_min) == pytest.approx(expected_gy, abs=0.006)


@given(st.integers(0, 2**32))
def test_random_shots_agree_with_numerical_integration(seed):
    rng = np.random.default_rng(seed)
    doses_gy, minutes = rng.uniform(0.1, 15, (2, rng.integers(1, 9)))
    model = RepairModel(*rng.uniform([1, 3, 60, 0], [12, 30, 300, 3]))
    pause_min = rng.uniform(0.01, 5)
    expected_gy = integrated_bed_gy(doses_gy, minutes, pause_min, model)
    assert bed(doses_gy, minutes, pause_min, model) == pytest.approx(expected_gy, rel=1e-3)


def test_instant_fractions_give_the_textbook_formula():
    found = bed([27], [1e-4], model=RepairModel(alpha_beta_gy=10), fractions=3)
    assert found == pytest.approx(27 * (1 + 9 / 10), rel=1e-4)


@pytest.mark.parametrize("values", [(0,), (3, -1), (3, 10, np.nan), (3, 10, 100, -0.1)])
def test_impossible_values_are_refused(values):
    with pytest.raises(InputError, match="For BED"):
        RepairModel(*values)
