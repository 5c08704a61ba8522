"""A protocol that prescribes each lesion by its size."""

from dataclasses import replace

import numpy as np
import pytest

import isofront
from isofront import InputError
from isofront_planning.evaluation import DoseCalculator
from tests.support.cases import rtstruct, save, sphere


def read(folder, radii_mm):
    outlines = [each for k, r in enumerate(radii_mm) for each in sphere(r, (50 * k, 0, 0))]
    save(rtstruct([("GTV", outlines)]), folder / "rs.dcm")
    return isofront.read_case(folder / "rs.dcm", protocol="example:metastases")


def test_each_lesion_takes_the_dose_of_its_longest_diameter(tmp_path):
    (target,) = read(tmp_path, [3, 16, 9.9, 10.3]).targets
    assert list(target.lesion_prescriptions_gy) == [15, 18, 24, 24]


def test_a_lesion_past_the_last_size_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"Lesion 1 of 'GTV' is 4\d\S* mm across"):
        read(tmp_path, [3, 21])


@pytest.mark.slow
def test_each_lesion_is_planned_and_stored_with_its_own_dose(tmp_path):
    case = replace(read(tmp_path, [3, 10.5]), isocentre_count=6, dose_point_count=2500)
    isofront.save_result(
        isofront.plan(case, isofront.Settings(isofront.slider_grid(1))), tmp_path / "r"
    )
    result = isofront.load_result(tmp_path / "r")
    (plan,) = result.plans
    assert [lesion.prescription_gy for lesion in plan.metrics.lesions] == [18, 24]
    rims_mm = np.array([(50 + 10.2, 0, 0), (2.8, 0, 0)])
    assert all(DoseCalculator(result).dose_gy(plan.times_min, rims_mm) > [17, 23])
    assert [each.d98_gy for each in plan.metrics.lesions] == pytest.approx([18, 24], rel=0.12)
    with pytest.raises(InputError, match="prescription"):
        isofront.select(result.plans, "GTV D98% >= 100 %")
