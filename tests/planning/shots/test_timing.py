"""The numbers that describe some shots give those shots again, once they are typed."""

from dataclasses import replace

import numpy as np
import pytest

import isofront
from isofront import Shot, ShotSet
from isofront_planning.shots.peaks import Peaks
from tests.support.cases import metastases


def test_the_dense_points_of_one_peak_do_not_hide_another():
    rng = np.random.default_rng(0)
    points_mm = np.vstack([rng.uniform(-0.6, 0.6, (2000, 3)), [(6, 0, 0)]])
    dose_gy = np.append(20 - np.linalg.norm(points_mm[:-1], axis=1), 18.5)
    starts = Peaks.among([(points_mm, dose_gy)])
    assert starts.dose_gy.tolist() == [dose_gy.max(), 18.5]


@pytest.mark.slow
def test_a_speck_whose_maximum_others_give_shares_a_letter_and_keeps_its_time():
    """The wide shots overlap in a peak that lies nearer to the speck's shot than to theirs."""
    case = metastases([(-9, 0, 0), (9, 0, 0), (0, 6, 0)], [4, 4, 1])
    shots = [Shot(0, (16,) * 8, 330, (x, 0, 0)) for x in (-7, 7)]
    shots += [Shot(0, (4,) * 8, 420, (x, 0, 0)) for x in (-10, 10)]
    shots += [Shot(0, (4,) * 8, 40, (0, 6, 0))]
    exact = isofront.check_shots(case, shots).shot_set
    typed = ShotSet(
        [replace(shot, weight=round(shot.weight, 2)) for shot in exact.shots],
        [replace(own, isodose_percent=round(own.isodose_percent)) for own in exact.prescriptions],
    )
    seconds = {shot.position_mm: shot.seconds for shot in isofront.check_shots(case, typed).shots}
    assert seconds == pytest.approx({shot.position_mm: shot.seconds for shot in shots}, 0.06)
    assert len(exact.prescriptions) == 2
