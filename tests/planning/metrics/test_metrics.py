from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from isofront import Case, Contours, Organ, Target
from isofront_planning.formulation import APPENDIX
from isofront_planning.metrics import measure
from isofront_planning.passes import initial_patient
from isofront_planning.results.pareto import non_dominated
from isofront_solver import open_backend
from tests.support.cases import ball, solid, two_target_case


def metrics_of(case, dose):
    patient = initial_patient(replace(case, isocentre_count=len(case.targets)), APPENDIX)
    found = dose(patient.volume_points_mm), dose(patient.limit_points_mm) / patient.limit_doses_gy
    rows = (values[None].astype(np.float32) for values in found)
    return measure(
        open_backend("cpu"), case, patient, np.zeros((1, 24 * len(case.targets))), *rows
    )[0]


#: From z = −r to r: the radius at z, the volume over r³, and the part of it above z = h·r.
SOLIDS = {
    "sphere": (
        lambda z, r: np.sqrt(r * r - z * z),
        4 / 3 * np.pi,
        lambda h: (1 - h) ** 2 * (2 + h) / 4,
    ),
    "cylinder": (lambda z, r: r, 2 * np.pi, lambda h: (1 - h) / 2),
    "cone": (lambda z, r: (r - z) / 2, 2 / 3 * np.pi, lambda h: ((1 - h) / 2) ** 3),
}


@pytest.mark.slow
@pytest.mark.parametrize("volume_cc", [0.05, 12])
@pytest.mark.parametrize("name", SOLIDS)
def test_volumes_and_dvhs_in_a_linear_gradient(name, volume_cc):
    radius_at, unit_volume, above = SOLIDS[name]
    r = np.cbrt(1000 * volume_cc / unit_volume)
    target, organ = (
        Contours(tuple(solid(lambda z: radius_at(z, r), -r, r, 16, (x, 0, 0)))) for x in (0, 4 * r)
    )
    found = metrics_of(
        Case([Target("T", target, 12)], [Organ("O", organ, 50)]), lambda p: 12 + 6 * p[:, 2] / r
    )
    heights = np.linspace(1, -1, 2001)
    percents = [1, 5, 25, 50, 75, 95, 99]
    expected = 12 + 6 * np.interp(np.divide(percents, 100), above(heights), heights)
    for structure in found.structures:
        assert structure.volume_cc == pytest.approx(volume_cc, rel=0.02)
        assert structure.dvh_gy[percents] == pytest.approx(expected, rel=0.02)
    assert found.coverage == pytest.approx(above(0), rel=0.02)
    for structure in found.structures:
        assert (structure.dvh_gy[100], structure.max_gy) == pytest.approx((6, 18), rel=0.01)


@pytest.mark.parametrize("r", [2.12, 15])
def test_conformity_of_an_offset_spherical_dose(r):
    # The prescription isodose is the target's sphere moved by r/4, and dose falls as 1/distance.
    found = metrics_of(
        Case([Target("T", ball(r, planes=30), 12)]),
        lambda p: 12 * r / np.linalg.norm(p - [r / 4, 0, 0], axis=1),
    )
    lens = (4 + 1 / 4) * (2 - 1 / 4) ** 2 / 16
    assert (found.coverage, found.selectivity, found.paddick) == pytest.approx(
        (lens, lens, lens**2), rel=0.01
    )
    assert found.gradient_index == pytest.approx(8, rel=0.02)
    assert found.v12_cc == pytest.approx(4 / 3 * np.pi * r**3 / 1000, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("second_gy", "apart_mm", "has_selectivity", "has_gradient"),
    [(18, 40, True, True), (15, 40, True, False), (18, 11.5, False, True)],
)
def test_metrics_are_empty_where_the_paper_calls_them_undefined(
    second_gy, apart_mm, has_selectivity, has_gradient
):
    def dose(points):
        return sum(
            30 * np.exp(-((np.linalg.norm(points - [x, 0, 0], axis=1) / 7.5) ** 4))
            for x in (0, apart_mm)
        )

    found = metrics_of(two_target_case(second_gy, apart_mm), dose)
    assert (found.selectivity is not None, found.gradient_index is not None) == (
        has_selectivity,
        has_gradient,
    )
    assert (found.structure("B").gradient_index is not None) == has_selectivity
    assert found.coverage > 0.9


@given(arrays(float, st.tuples(st.integers(1, 25), st.integers(1, 4)), elements=st.integers(0, 3)))
def test_the_pareto_set_by_its_definition(costs):
    expected = [not any(all(other <= row) and any(other < row) for other in costs) for row in costs]
    assert non_dominated(costs).tolist() == expected
