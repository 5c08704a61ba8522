from itertools import groupby, permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import isofront
from benchmarks.common import grid, load_case
from isofront_planning.cases import build_anatomy, spheres
from isofront_planning.delivery.exact_shots import exact_shots
from isofront_planning.delivery.route import route_order
from isofront_planning.dose import Shot

pytestmark = pytest.mark.slow


@given(arrays(float, (3, 8, 3), elements=st.just(0.0) | st.floats(1e-6, 30)))
def test_shots_reproduce_the_sector_times_exactly(times):
    shots = exact_shots(times)
    delivered = np.zeros((3, 8, 17))
    for shot in shots:
        delivered[shot.isocentre, range(8), shot.collimators_mm] += shot.seconds / 60
    np.testing.assert_allclose(delivered[..., [4, 8, 16]], times, atol=1e-12)
    assert sum(shot.seconds for shot in shots) / 60 == pytest.approx(
        times.sum(axis=2).max(axis=1).sum()
    )
    assert all(shot.seconds > 0 and any(shot.collimators_mm) for shot in shots)


@pytest.mark.parametrize("patient", ["018", "174", "015"])
def test_the_fewest_shots_are_deliverable_and_nearly_as_good(data, patient):
    result = isofront.plan(load_case(patient), grid(1))
    delivery = isofront.deliver(result, result.plans[0])
    before, after = delivery.before, delivery.after
    assert all(
        shot.seconds >= (8.8 if 16 in shot.collimators_mm else 5.5) for shot in delivery.shots
    )
    assert after.coverage >= before.coverage - 0.005
    assert after.paddick >= before.paddick - 0.01
    assert after.gradient_index <= 1.1 * before.gradient_index
    assert len(delivery.shots) <= 25
    assert after.beam_on_min <= 1.05 * before.beam_on_min
    assert all(after.structure(organ.name).max_gy <= organ.limit_gy for organ in result.case.organs)


def dense_ratio(result, delivery):
    """The highest dose over any limit, on fresh points and from the public dose rates."""
    rng = np.random.default_rng(7)
    ratios = []
    for organ, parts in zip(result.case.organs, build_anatomy(result.case).organs, strict=True):
        points = np.vstack([part.surface_points(5000, rng)[0] for part in parts])
        rates = isofront.dose_rates(
            result.formulation.isocentres_mm, points, skull=result.case.skull
        )
        dose = sum(
            rates[s.isocentre][s.open_sectors].sum(axis=0) * s.seconds / 60 for s in delivery.shots
        )
        ratios.append(dose.max() / organ.limit_gy)
    return max(ratios)


@pytest.mark.parametrize("max_shots", [None, 1, 3, 40])
def test_any_number_of_shots_keeps_the_limits_and_the_minimum(small_result, max_shots):
    delivery = isofront.deliver(small_result, small_result.plan(12), max_shots=max_shots)
    assert 0 < len(delivery.shots) <= (max_shots or delivery.shots_before)
    assert all(s.seconds >= (8.8 if 16 in s.collimators_mm else 5.5) - 1e-9 for s in delivery.shots)
    assert dense_ratio(small_result, delivery) <= 1
    has_lost = (
        delivery.before.coverage - delivery.after.coverage > 0.005
        or delivery.before.paddick - delivery.after.paddick > 0.01
    )
    assert has_lost == bool(delivery.warnings)


def test_one_shot_loses_much_of_a_plan_and_forty_do_not(small_result):
    one, forty = (
        isofront.deliver(small_result, small_result.plan(12), max_shots=n) for n in (1, 40)
    )
    assert one.warnings and not forty.warnings


def test_the_times_of_a_delivery_are_those_of_its_shots(small_result):
    delivery = isofront.deliver(
        small_result, isofront.blend(small_result, 0.4, 0.1), seconds_between_shots=12
    )
    seconds = sum(shot.seconds for shot in delivery.shots)
    assert delivery.after.beam_on_min == pytest.approx(seconds / 60)
    assert delivery.after.lesions[0].beam_on_min == pytest.approx(seconds / 60)
    assert 60 * delivery.treatment_min == pytest.approx(seconds + 12 * (len(delivery.shots) - 1))


def test_a_budget_of_shots_leaves_no_lesion_out():
    centres = np.array([[-30.0, 0, 0], [30, 0, 0], [0, 40, 0]])
    case = isofront.Case([isofront.Target("T", spheres(centres, np.array([6, 3, 2])), 20)])
    result = isofront.plan(case, grid(1))
    delivery = isofront.deliver(result, result.plans[0], max_shots=5)
    assert len(delivery.shots) <= 5
    assert delivery.after.least_lesion_coverage > 0.95
    with pytest.raises(isofront.InputError, match="3 lesions need at least as many shots"):
        isofront.deliver(result, result.plans[0], max_shots=2)


@pytest.mark.parametrize(
    "wrong",
    [
        {"max_shots": 0},
        {"max_shots": 2.5},
        {"seconds_between_shots": -1},
        {"seconds_between_shots": np.nan},
    ],
)
def test_a_wrong_request_is_refused(small_result, wrong):
    with pytest.raises(isofront.InputError, match="must be"):
        isofront.deliver(small_result, small_result.plans[0], **wrong)


@given(st.integers(0, 2**32), st.integers(1, 7))
def test_the_order_visits_each_isocentre_once_by_a_short_path(seed, count):
    rng = np.random.default_rng(seed)
    positions = rng.normal(size=(count, 3))
    shots = [
        Shot(i % count, (8,) * 8, rng.uniform(6, 60), tuple(positions[i % count]))
        for i in range(2 * count)
    ]
    ordered = [shots[index] for index in route_order(shots, [0] * len(shots))]
    visits = [place for place, _ in groupby(shot.isocentre for shot in ordered)]
    assert set(ordered) == set(shots)
    assert sorted(visits) == list(range(count))

    def length(paths):
        return np.linalg.norm(np.diff(positions[np.array(paths)], axis=-2), axis=-1).sum(axis=-1)

    assert length(visits) <= 1.25 * length(list(permutations(range(count)))).min()
