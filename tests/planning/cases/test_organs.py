"""Organs with missing planes, and organs that hold a target."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import isofront
from isofront import Case, Contours, Organ, Settings, Target, slider_grid
from isofront_planning.cases import build_anatomy
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.geometry import inside_any
from tests.support.cases import ball, circle, sphere

FAR = Target("T", ball(3, (0, 60, 0)), 12)


def organ_of(contours, target=FAR):
    anatomy = build_anatomy(Case([target], [Organ("O", contours, 8)]))
    return anatomy.organs[0], " ".join(anatomy.warnings)


@pytest.mark.slow
@settings(max_examples=20)
@given(st.sampled_from([0.5, 1, 2, 3]), st.integers(2, 10), st.integers(2, 8), st.floats(0, 0.8))
def test_missing_planes_leave_no_gap_in_a_slanting_organ(spacing, missing, first, slant):
    heights = spacing * np.delete(np.arange(22), range(first, first + missing))
    parts, warnings = organ_of(Contours(tuple(circle(4, z, (slant * z, 0)) for z in heights)))
    inside = np.vstack([circle(3.5, z, (slant * z, 0), 8) for z in spacing * np.arange(21)])
    assert inside_any(parts, inside).all()
    assert sum(p.volume_mm3 for p in parts) == pytest.approx(16 * np.pi * 22 * spacing, rel=0.01)
    assert "bridged" in warnings


def test_an_empty_slice_of_a_mask_is_a_gap_in_a_target_and_none_in_an_organ():
    mask = np.ones((8, 8, 12), bool)
    mask[..., 5:7] = False
    contours = Contours.from_mask(mask, np.eye(4))
    assert [part.volume_mm3 for part in organ_of(contours)[0]] == pytest.approx([8 * 8 * 12])
    anatomy = build_anatomy(Case([Target("T", contours, 12)]))
    assert len(anatomy.lesions) == 2
    assert "may lack planes" in anatomy.warnings[-1]


def test_a_pair_of_organs_is_not_joined():
    parts, warnings = organ_of(Contours(tuple(sphere(3) + sphere(3, (0, 0, 60)))))
    assert len(parts) == 2
    assert "its limit holds only in the parts" in warnings


@pytest.mark.parametrize("x_mm", [10, 30])
def test_a_hole_or_notch_cut_with_the_targets_contours_is_that_target(x_mm):
    target = sphere(6, (x_mm, 0, 0), planes=6)
    cutters = {round(o[0, 2]): shapely.Polygon(o[:, :2]) for o in target}
    outlines = [
        np.insert(shapely.get_coordinates(ring), 2, o[0, 2], axis=1)
        for o in sphere(30, planes=30)
        for ring in shapely.get_rings(
            shapely.Polygon(o[:, :2]) - cutters.get(round(o[0, 2]), shapely.Polygon())
        )
    ]
    anatomy = build_anatomy(
        Case(
            [Target("T", Contours(tuple(target)), 12)], [Organ("O", Contours(tuple(outlines)), 12)]
        )
    )
    points = np.random.default_rng(0).uniform(-8, 8, (20_000, 3)) + np.array([x_mm, 0, 0])
    points = points[np.linalg.norm(points, axis=1) < 28.5]
    in_target = anatomy.lesion_at(points) == 0
    in_organ = inside_any(anatomy.organs[0], points)
    assert not (in_target & in_organ).any()
    assert (in_target | in_organ).mean() > 0.999
    assert anatomy.warnings == []


@pytest.mark.slow
def test_an_organ_that_holds_the_target_is_planned_as_the_rest_of_it():
    case = Case([Target("T", ball(6), 12)], [Organ("Brain", ball(40), 13.5)], isocentre_count=8)
    result = isofront.plan(case, Settings(slider_grid(1)))
    (plan,) = result.plans
    assert "'Brain' holds 'T'" in result.summary.warnings[0]
    assert plan.status == "converged"
    assert plan.metrics.coverage > 0.95
    assert plan.metrics.structure("Brain").volume_cc == pytest.approx(
        4.18879 * (4**3 - 0.6**3), 0.005
    )
    outside = np.vstack(sphere(6.1, planes=50))
    assert DoseCalculator(result).dose_gy(plan.times_min, outside).max() <= 13.5 * 1.01


@pytest.mark.slow
def test_a_limit_holds_across_missing_planes():
    whole = [circle(10, z, (-16.5, 0)) for z in range(-15, 16)]
    organ = Organ("O", Contours(tuple(whole[:14] + whole[17:])), 8)
    result = isofront.plan(Case([Target("T", ball(6), 12)], [organ]), Settings(slider_grid(1)))
    dose = DoseCalculator(result).dose_gy(result.plans[0].times_min, np.vstack(whole))
    assert 7.9 < dose.max() <= 8 * 1.01
