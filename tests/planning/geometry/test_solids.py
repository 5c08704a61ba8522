import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from isofront import Contours, InputError
from isofront_planning.geometry import build_shape, stack_up, volume_cc
from tests.support.cases import circle, sphere

DISC = 48 * np.sin(2 * np.pi / 96)  # The area of `circle(1)`.


def volumes(outlines, **options):
    return [stack.volume_mm3 for stack in stack_up(Contours(tuple(outlines), **options))]


def tube(heights, radius=5, centre=(0, 0)):
    return [circle(radius, z, centre) for z in heights]


def keyhole(z):
    outer = circle(5, z)
    inner = circle(2, z)[::-1]
    return np.vstack([outer, outer[:1], inner[-1:], inner])


FORMS = {
    "out of order": (tube([2, 0, 3, 1]), [100]),
    "holes": (tube(range(4)) + tube(range(4), 2), [84]),
    "an island in a hole": (tube(range(4)) + tube(range(4), 4) + tube(range(4), 1), [36, 4]),
    "keyholes": ([keyhole(z) for z in range(4)], [84]),
    "islands": (tube(range(4)) + tube(range(4), 2, (12, 0)), [100, 16]),
    "lesions 30 mm apart": (tube([0, 1, 2, 32, 33]), [75, 50]),
    "a thin lesion between two": (tube([0, 1, 2, 20, 40, 41]), [75, 50, 25]),
    "lesions beside each other in turn": (tube([0, 1, 2]) + tube([3, 4], centre=(30, 0)), [75, 50]),
    "a skipped plane": (tube([0, 1, 3, 4]), [125]),
    "uneven spacing": (tube([0, 1, 2, 3, 4, 7, 10]), [300]),
    "repeated points": ([o.repeat(2, axis=0) for o in tube(range(4))], [100]),
    "contours exported twice": (tube(range(4)) * 2, [100]),
    "points and lines": (
        [*tube(range(4)), circle(9, 4)[:2], circle(9, 5)[:1], np.outer([1, 2, 3], [1, 1, 1])],
        [100],
    ),
    "nothing": ([], []),
}


@pytest.mark.parametrize("form", FORMS)
def test_contours_as_they_are_exported(form):
    outlines, expected = FORMS[form]
    assert volumes(outlines) == pytest.approx(DISC * np.array(expected), rel=1e-6)


def test_a_single_plane_takes_the_stated_spacing():
    assert volumes(tube([7]), plane_spacing_mm=1.5) == pytest.approx([DISC * 37.5])
    assert volumes(tube([0, 30]), plane_spacing_mm=1.5) == pytest.approx([DISC * 37.5] * 2)


def test_overlapping_outlines_are_joined_unless_they_are_xor():
    square = np.array([[0, 0, 0], [4, 0, 0], [4, 4, 0], [0, 4, 0.0]])
    outlines = [square, square + np.array([2, 0, 0])]
    assert sum(volumes(outlines)) == pytest.approx(24)
    assert sum(volumes(outlines, xor=True)) == pytest.approx(16)


def test_outlines_on_crossing_planes_are_refused():
    with pytest.raises(InputError, match="not on parallel planes"):
        volumes([*tube(range(4)), circle(5)[:, [0, 2, 1]]])


@pytest.mark.slow
@settings(max_examples=12)
@given(
    st.sampled_from([(0, 0, 0), (90, 0, 0), (0, 90, 0)]) | st.tuples(*[st.integers(-180, 180)] * 3),
    st.floats(2.3, 20),
)
def test_a_sphere_is_found_in_any_orientation(angles, radius):
    turn = Rotation.from_euler("xyz", angles, degrees=True)
    centre = np.array([100.0, -200, 30])
    (stack,) = stack_up(Contours(tuple(turn.apply(o) + centre for o in sphere(radius, planes=24))))
    shape = build_shape(stack, 40)
    rng = np.random.default_rng(0)
    surface, normals = shape.surface_points(500, rng)
    assert shape.volume_mm3 == pytest.approx(4 / 3 * np.pi * radius**3, rel=0.01)
    assert np.linalg.norm(surface - centre, axis=1) == pytest.approx(radius, rel=0.05)
    assert ((surface - centre) * normals).sum(axis=1).min() > 0
    assert len(shape.interior_points(5000, rng)) == pytest.approx(5000, rel=0.02)


@given(st.integers(0, 10**6))
def test_a_mask_keeps_its_voxels_volume_under_any_affine(seed):
    rng = np.random.default_rng(seed)
    affine = np.eye(4)
    mask = rng.random((7, 6, 5)) < rng.random()
    affine[:3, :3] = (
        Rotation.random(rng=rng).as_matrix() * rng.uniform(0.4, 5, 3) * rng.choice([-1, 1], 3)
    )
    expected = mask.sum() * abs(np.linalg.det(affine)) / 1000
    assert volume_cc(Contours.from_mask(mask, affine)) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("centre", [(12.3, 0, 0.2), (9, 0, 9.3)])
def test_lesions_on_interleaved_planes_stay_apart_however_close(centre):
    found = volumes(sphere(6, planes=12) + sphere(6, centre, planes=12))
    assert found == pytest.approx(2 * volumes(sphere(6, planes=12)))
