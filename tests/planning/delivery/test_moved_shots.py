"""Shots that leave the isocentres, and the best plan for each number of them."""

from itertools import pairwise

import numpy as np
import pytest

import isofront
from benchmarks.common import grid, load_case
from isofront_planning.delivery import Sequencer, Sequencing, shots_by_count
from isofront_planning.dose import Shot, scaled
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.executor import LocalExecutor
from isofront_planning.navigation import choose
from tests.support.cases import dense_points, dose_of, metastases, small_case

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def listed(small_result):
    return list(isofront.list_shots(small_result, small_result.plan(12), max_shots=6))


def test_more_shots_are_never_worse_and_each_set_can_be_typed_in(small_result, listed):
    counts = [len(each.shots) for each in listed]
    assert counts[:3] == [1, 2, 3]
    assert counts[3:] in ([4, 5, 6], [4, 5], [4, 6], [5, 6])  # One that gains nothing is left out.
    for fewer, more in pairwise(each.after for each in listed):
        assert more.paddick >= fewer.paddick or more.coverage > fewer.coverage
    for each in listed:
        tenths = 10 * np.array([shot.position_mm for shot in each.shots])
        assert tenths == pytest.approx(tenths.round(), abs=1e-9)
        assert all(s.seconds >= (8.8 if 16 in s.collimators_mm else 5.5) for s in each.shots)
        whole_percent = int(100 * min(each.before.prescription_isodose, 0.5))
        assert each.after.prescription_isodose >= whole_percent / 100


def test_moved_shots_hold_the_plan_and_beat_fixed_ones(small_result, listed):
    before, after = listed[-1].before, listed[-1].after
    fixed = isofront.deliver(small_result, small_result.plan(12), max_shots=6).after
    assert after.paddick > fixed.paddick + 0.01
    assert after.coverage >= before.coverage - 0.006
    assert after.beam_on_min <= 1.04 * before.beam_on_min
    assert after.gradient_index <= 1.03 * before.gradient_index


def test_the_figures_are_those_of_the_shots_at_their_own_positions(small_result, listed):
    calculator = DoseCalculator(small_result)
    shots, after = listed[-1].shots, listed[-1].after
    tumour, cochlea = (
        dose_of(shots, dense_points(calculator, name)[0], skull=small_result.case.skull)
        for name in ("Tumour", "Cochlea")
    )
    prescription_gy = small_result.case.targets[0].prescription_gy
    assert after.coverage == pytest.approx((tumour >= prescription_gy).mean(), abs=0.003)
    assert tumour.max() <= after.structure("Tumour").max_gy < 1.005 * tumour.max()
    assert after.structure("Cochlea").mean_gy == pytest.approx(cochlea.mean(), rel=0.005)


def test_the_shots_depend_on_neither_the_workers_nor_where_the_list_ends(small_result, listed):
    wanted = Sequencing(max_shots=3, move_shots=True)
    sequencer = Sequencer(DoseCalculator(small_result), choose(small_result.plan(12)), wanted)
    with LocalExecutor(workers=1, threads=1) as executor:
        alone = list(shots_by_count(sequencer.on(executor)))
    assert [each.shots for each in alone] == [each.shots for each in listed[:3]]
    three = isofront.deliver(small_result, small_result.plan(12), max_shots=3, move_shots=True)
    assert three.shots == listed[2].shots


def test_a_moved_shots_index_never_leads_to_another_position(small_result, listed):
    isocentres_mm = small_result.formulation.isocentres_mm
    assert min(shot.isocentre for shot in listed[-1].shots) >= len(isocentres_mm)
    assert not listed[-1].times_min[: len(isocentres_mm)].any()
    for shot in isofront.deliver(small_result, small_result.plan(12), max_shots=2).shots:
        assert shot.position_mm == tuple(isocentres_mm[shot.isocentre])


def test_given_isocentres_never_move():
    given = np.array(small_case().targets[0].contours.outlines_mm[3]).mean(axis=0) + np.eye(3) / 3
    result = isofront.plan(small_case(isocentres_mm=given, isocentre_count=None), grid(1))
    shots = isofront.deliver(result, result.plans[0], max_shots=2, move_shots=True).shots
    assert {shot.position_mm for shot in shots} <= set(map(tuple, given.tolist()))


def test_a_lower_isodose_can_be_allowed_and_a_higher_one_asked_for(small_result):
    plan = small_result.plan(12)
    even = isofront.deliver(small_result, plan, max_shots=3, move_shots=True, least_isodose=0.7)
    assert even.after.prescription_isodose > 0.695


def round_shots(calculator, centres, size_mm, coverages):
    """One at each centre, timed to cover that part of its ball."""
    shots = [Shot(0, (size_mm,) * 8, 600, tuple(map(float, centre))) for centre in centres]
    patient = calculator.patient
    for _ in range(3):
        doses = [dose_of(shots, patient.cells.centres_mm[own]) for own in patient.lesion_cells]
        factors = [20 / np.quantile(d, 1 - part) for d, part in zip(doses, coverages, strict=True)]
        shots = [scaled([shot], factor)[0] for shot, factor in zip(shots, factors, strict=True)]
    return calculator.shot_meter.metrics(shots)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("radius", [1, 2, 3, 4.5, 6, 8, 10])
def test_no_round_shot_at_a_balls_centre_is_better_in_every_way(radius, count):
    centres = np.array([(-35, 0, 0), (30, 20, 5), (0, -35, 25)])[:count]
    result = isofront.plan(metastases(centres, radius, isocentre_count=4 * count), grid(1))
    ours = isofront.deliver(result, result.plans[0], max_shots=count, move_shots=True).after
    places = [lesion.centre_mm for lesion in ours.lesions]
    coverages = [lesion.coverage for lesion in ours.lesions]
    for size_mm in (4, 8, 16):
        theirs = round_shots(DoseCalculator(result), places, size_mm, coverages)
        # The same shot, found twice, differs by the sampling of its dose.
        assert (
            ours.selectivity > (theirs.selectivity or 0) - 0.01
            or ours.v12_cc < theirs.v12_cc
            or ours.beam_on_min < theirs.beam_on_min
        )


def test_a_real_tumour_in_eleven_shots_is_as_good_as_its_plan_of_hundreds(data):
    result = isofront.plan(load_case("052"), grid(1))
    delivery = isofront.deliver(result, result.plans[0], max_shots=11, move_shots=True)
    assert delivery.shots_before > 100
    assert delivery.after.paddick > delivery.before.paddick - 0.01
    assert delivery.after.coverage > 0.985
