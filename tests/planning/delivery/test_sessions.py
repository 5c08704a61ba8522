"""A session of many small metastases: its front, its time and its shots."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy import ndimage

import isofront
from benchmarks.round_shots import round_shots
from isofront import Settings, Status
from isofront_planning.cases import build_anatomy, names_of, understand
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.executor import LocalExecutor
from isofront_planning.sweep import plan_case
from isofront_planning.sweep.quickest import quickest_times_min
from tests.support.cases import metastases

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("sessions")]
#: The first two are a cluster at 12 Gy, and the next two are specks that touch.
CENTRES = [(0, 0, 0), (14, 0, 0), (40, 30, 0), (43.5, 30, 0), (-40, 20, 20), (0, -45, -20)]
RADII = [6.5, 4, 1.2, 1.2, 1.5, 3]


@pytest.fixture(scope="module")
def front():
    return isofront.plan(metastases(CENTRES, RADII), Settings(front=12))


@pytest.fixture(scope="module")
def meter(front):
    return DoseCalculator(front).shot_meter


@pytest.fixture(scope="module")
def by_hand(meter):
    return meter.metrics(round_shots(meter))


@pytest.fixture(scope="module")
def solved(front, by_hand):
    goals = f"least coverage >= 98 %, beam-on <= {1.1 * by_hand.beam_on_min:.1f} min"
    return isofront.solve(front, goals, move_shots=True)


def test_the_front_reaches_from_under_the_round_shots_time_to_far_under_their_v12(front, by_hand):
    assert all(plan.status == Status.CONVERGED for plan in front.plans)
    covering = [p.metrics for p in front.plans if p.metrics.least_lesion_coverage > 0.95]
    assert min(each.beam_on_min for each in covering) < by_hand.beam_on_min
    assert min(each.v12_cc for each in covering) < 0.8 * by_hand.v12_cc


def test_a_speck_gets_one_isocentre(front):
    distances_mm = np.linalg.norm(front.formulation.isocentres_mm - CENTRES[4], axis=1)
    assert np.count_nonzero(distances_mm < 5) == 1


def test_in_the_round_shots_time_solve_covers_all_with_less_v12(solved, by_hand, meter):
    assert solved.met
    assert solved.plan.metrics.v12_cc < 0.95 * by_hand.v12_cc  # Round shots suit spheres best.
    assert len(solved.plan.shots) <= 3 * len(RADII)
    offsets = np.random.default_rng(0).uniform(-1, 1, (20_000, 3))
    in_a_ball = offsets[np.linalg.norm(offsets, axis=1) < 1]
    for centre, radius in zip(CENTRES, RADII, strict=True):
        assert (meter.dose_gy(solved.plan.shots, centre + radius * in_a_ball) >= 20).mean() > 0.96


def test_v12_of_a_cluster_is_that_of_the_largest_connected_isodose(solved, meter):
    metrics = solved.plan.metrics
    grid_mm = np.moveaxis(np.mgrid[-16:26:0.5, -16:16:0.5, -16:16:0.5], 0, -1)
    dose_gy = meter.dose_gy(solved.plan.shots, grid_mm.reshape(-1, 3)).reshape(grid_mm.shape[:3])
    parts, count = ndimage.label(dose_gy >= 12)
    assert count == 1
    assert metrics.v12_per_cluster_cc == pytest.approx((parts > 0).sum() / 8000, rel=0.03)
    assert metrics.v12_per_lesion_cc == max(lesion.v12_cc for lesion in metrics.lesions)
    assert len({lesion.cluster for lesion in metrics.lesions}) == 4


def test_pooled_cells_change_no_figure(solved, front, monkeypatch):
    monkeypatch.setattr("isofront_planning.shots.meter.FEW_LESIONS", 99)
    summed = DoseCalculator(front).shot_meter.metrics(solved.plan.shots)
    for pooled, exact in zip(solved.plan.metrics.lesions, summed.lesions, strict=True):
        assert pooled.d98_gy == pytest.approx(exact.d98_gy, rel=0.002)
        assert pooled.v12_cc == pytest.approx(exact.v12_cc, rel=0.005)


def test_the_shots_that_are_allowed_go_to_the_large_lesions(front):
    solution = isofront.solve(front, "least coverage >= 98 %, shots <= 9", move_shots=True)
    positions_mm = np.array([shot.position_mm for shot in solution.plan.shots])
    counts = np.bincount(np.linalg.norm(positions_mm[:, None] - CENTRES, axis=2).argmin(axis=1))
    assert solution.met
    assert counts[0] > 1
    assert counts[2:5].tolist() == [1, 1, 1]


def test_a_goal_on_a_clusters_v12_is_met_within_the_same_time(front, solved):
    most_cc = 0.93 * solved.plan.metrics.v12_per_cluster_cc
    goals = ", ".join(goal.words for goal in solved.plan.goals[1:])
    solution = isofront.solve(
        front,
        f"least coverage >= 98 %, V12 per cluster <= {most_cc:.2f} cc, {goals}",
        move_shots=True,
    )
    assert solution.met
    assert solution.plan.metrics.v12_per_cluster_cc <= round(most_cc, 2)


def test_the_quickest_plan_for_a_lone_speck_takes_its_dose_over_the_calibration_rate():
    case = metastases(CENTRES[:1], 1.5)
    assert quickest_times_min(case, build_anatomy(case)).sum() == pytest.approx(20 / 3, rel=0.02)


def test_no_covering_plan_of_the_front_is_quicker_than_the_quickest(front, meter):
    quickest_min = quickest_times_min(front.case, meter.patient.anatomy).sum()
    covering = [p.metrics for p in front.plans if p.metrics.least_lesion_coverage >= 0.98]
    assert quickest_min < min(each.beam_on_min for each in covering) < 1.5 * quickest_min


def test_a_time_out_of_reach_is_told_before_the_long_work(front):
    class ToldError(Exception):
        pass

    def stop(warning):
        raise ToldError(warning)

    with pytest.raises(ToldError, match=r"every lesion takes about \d\d min"):
        isofront.solve(front, "treatment time <= 15 min", on_warning=stop)
    case = replace(front.case, goals=understand("beam-on <= 15 min", names_of(front.case)).goals)
    with LocalExecutor() as executor:
        _, second = islice(plan_case(case, Settings(front=12), executor), 2)
    assert second.stage == "setup"
    assert "To meet beam-on time ≤ 15 min" in second.warning
