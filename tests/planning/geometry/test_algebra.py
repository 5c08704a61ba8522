"""Margins, unions and differences against closed forms, and the language that defines them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from isofront import Contours, InputError
from isofront_planning.cases import Definitions, parse_definitions
from isofront_planning.geometry import build_shape, inside_any, stack_up, volume_cc
from tests.support.cases import ball, circle, solid

BALL = 4 / 3 * np.pi


def defined(*texts, **structures):
    parsed = parse_definitions(texts)
    return Definitions(parsed, structures.get).geometry(parsed[0])


def mm3(text, **structures):
    return 1000 * volume_cc(defined(f"New = {text}", **structures))


def drawn(radius_at, reach, slice_mm, phase, centre=(0, 0, 0)):
    """Outlines where the planes of an image series cut a solid of revolution."""
    heights = slice_mm * (np.arange(-40, 40) + phase) - centre[2]
    return Contours(tuple(circle(radius_at(z), z) + centre for z in heights if abs(z) < reach))


def masked(radius_at, reach, slice_mm, phase, centre=(0, 0, 0)):
    steps, start = np.array([0.5, 0.5, slice_mm]), np.array([-25.1, -25.2, slice_mm * (phase - 15)])
    x, y, z = np.moveaxis(
        start + np.moveaxis(np.indices((100, 100, 30)), 0, 3) * steps - centre, 3, 0
    )
    affine = np.diag([*steps, 1])
    affine[:3, 3] = start
    return Contours.from_mask((abs(z) < reach) & (np.hypot(x, y) < radius_at(z)), affine)


def ball_of(form, radius, *slicing):
    return form(lambda z: np.sqrt(np.maximum(radius**2 - z**2, 0)), radius, *slicing)


@pytest.mark.slow
@pytest.mark.parametrize("form", [drawn, masked])
@pytest.mark.parametrize(("slice_mm", "phase"), [(1, 0.3), (2, 0.5), (3, 0), (3, 0.4)])
@pytest.mark.parametrize("margin", [2, 5, -2])
def test_a_ball_with_a_margin_is_a_larger_ball(form, slice_mm, phase, margin):
    found = mm3(f"A {margin:+} mm", A=ball_of(form, 10, slice_mm, phase))
    assert found == pytest.approx(BALL * (10 + margin) ** 3, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("form", [drawn, masked])
@pytest.mark.parametrize("slice_mm", [1, 3])
@pytest.mark.parametrize("m", [0.2, 2])
def test_a_cylinder_with_a_margin_follows_steiners_formula(form, slice_mm, m):
    r, h = 6, 12
    cylinder = form(lambda z: r, h / 2, slice_mm, 0.5)
    grown = np.pi * ((r + m) ** 2 * h + 2 * r**2 * m + np.pi * r * m**2) + BALL * m**3
    assert mm3(f"A + {m} mm", A=cylinder) == pytest.approx(grown, rel=0.02)
    shrunk = np.pi * (r - m) ** 2 * (h - 2 * m)
    assert mm3(f"A - {m} mm", A=cylinder) == pytest.approx(shrunk, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("form", [drawn, masked])
@pytest.mark.parametrize(("ours", "theirs"), [(2, 2), (3, 1)])
def test_unions_and_differences_on_the_same_planes_and_on_others(form, ours, theirs):
    a, b = ball_of(form, 10, ours, 0.3), ball_of(form, 10, theirs, 0.3, (8, 0, 6))
    whole, lens = BALL * 1000, np.pi * (4 * 10 + 10) * (2 * 10 - 10) ** 2 / 12
    assert mm3("A + B", A=a, B=b) == pytest.approx(2 * whole - lens, rel=0.02)
    assert mm3("A - B", A=a, B=b) == pytest.approx(whole - lens, rel=0.02)
    rod = form(lambda z: 4, 15, theirs, 0.3)
    assert mm3("A - B", A=a, B=rod) == pytest.approx(BALL * (100 - 16) ** 1.5, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("form", [drawn, masked])
def test_a_shell_and_a_ball_around_a_point(form):
    shell = mm3("A + 3 mm - A", A=ball_of(form, 10, 2, 0.3))
    assert shell == pytest.approx(BALL * (13**3 - 10**3), rel=0.02)
    assert mm3("P + 2,5 mm", P=(1.0, 2.0, 3.0)) == pytest.approx(BALL * 2.5**3, rel=0.01)


def test_a_margin_goes_around_a_spur_of_single_voxels_and_holds_the_whole_target():
    mask = np.zeros((30, 12, 6))
    mask[1:11, 1:11, 1:5] = mask[11:24, 5, 2] = 1
    target = Contours.from_mask(mask, np.diag([1, 1, 2, 1]))
    shapes = list(map(build_shape, stack_up(defined("New = A + 2 mm", A=target))))
    assert inside_any(shapes, np.array([[24.8, 5, 4], [20, 6.8, 4], [20, 5, 5.8]])).all()
    assert inside_any(shapes, build_shape(stack_up(target)[0]).vertices_mm).all()


@pytest.mark.slow
@given(st.integers(0, 2**32))
def test_two_labels_of_one_mask_join_to_exactly_their_voxels(seed):
    rng = np.random.default_rng(seed)
    labels = rng.integers(0, 3, (5, 5, 3))
    affine = np.diag([*rng.uniform(0.4, 1, 2), rng.uniform(1, 4), 1])
    parts = {str(n): Contours.from_mask(labels == n, affine) for n in (1, 2)}
    voxel_mm3 = np.linalg.det(affine)
    assert mm3("1 + 2", **parts) == pytest.approx(voxel_mm3 * (labels > 0).sum())
    assert mm3("1 + 2 - 2", **parts) == pytest.approx(voxel_mm3 * (labels == 1).sum())


@pytest.mark.parametrize(
    ("text", "read"),
    [
        ("PTV+2 - GTV", '"PTV+2" - GTV'),
        ("GTV+2mm", '"GTV+2mm"'),
        ("GTV + 2mm", "GTV + 2mm"),
        ("PTV+2+GTV", '"PTV+2" + GTV'),
        ('"Left - side" \N{MINUS SIGN} GTV', '"Left - side" - GTV'),
        ("Later - GTV", "Later - GTV"),
    ],
)
def test_names_may_hold_signs_and_digits_and_be_defined_later(text, read):
    wide = Contours(tuple(solid(lambda z: 5, -2, 2, 4)))
    names = dict.fromkeys(["PTV+2", "GTV+2mm", "Left - side"], wide)
    narrow = Contours(tuple(solid(lambda z: 2, -2, 2, 4)))
    assert defined(f"New = {text}", "Later = PTV+2", GTV=narrow, **names).definition == read


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (["New ="], "needs a name"),
        (["A + 2 mm"], "needs a name"),
        (["New = A - A"], "empty"),
        (["New = A - 9 mm"], "empty"),
        (["New = B + 1 mm", "B = New + A"], "circular: 'New' needs 'B' needs 'New'"),
        (["New = A + C"], "no structure 'C'"),
        (["New = A + 2"], "write 2 mm"),
        (["New = A +"], "nothing beside it"),
        (["New = A + 6 cm"], "limit of 50 mm"),
        (["New = point 1 2"], "three numbers"),
        (["New = P + A", "P = point 1 -2 3"], "no volume"),
        (["New = A", "new = A"], "twice"),
    ],
)
def test_a_bad_definition_is_refused_with_its_cause(texts, cause):
    with pytest.raises(InputError, match=cause):
        defined(*texts, A=ball(3, planes=6))


@given(st.text('AB+-"= .1mpoint', max_size=14))
def test_any_text_gives_a_structure_or_a_clear_error(text):
    try:
        found = defined(f"New = {text}", A=ball(2, planes=4))
    except InputError as error:
        assert str(error).endswith(".")
    else:
        assert isinstance(found, tuple) or found.outlines_mm
