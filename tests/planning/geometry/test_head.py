"""Whatever else an outline holds or lacks, the beams cross the same head."""

import numpy as np
import pytest
import shapely

from isofront import Contours
from isofront_planning.cases import skull_shape
from isofront_planning.dose import Machine, default_machine_toml, first_machine_toml
from isofront_planning.dose.beams import path_lengths_mm
from tests.support.cases import sphere

TARGET = np.array([20.0, -10, 10])


def drawn(regions):
    """Outlines from a function that gives the region at each height."""
    rings = [
        (ring, z)
        for z in np.arange(-118.0, 120, 4)
        for ring in shapely.get_rings(shapely.get_parts(regions(z)))
    ]
    return [np.insert(shapely.get_coordinates(ring), 2, z, axis=1) for ring, z in rings]


def disc(radius, z, y=0):
    return shapely.Point(0, y).buffer(np.sqrt(max(radius**2 - z**2, 0)), 24)


def head(z):
    return disc(80, z)


def bone(z):
    return head(z) - disc(73, z)


OUTLINES = {
    "plain": (drawn(head), ""),
    "thick slices": (sphere(80, planes=12), ""),
    "missing slices": (
        drawn(lambda z: shapely.Polygon() if 16 < z < 44 else head(z)),
        "missing planes",
    ),
    "sinuses": (drawn(lambda z: head(z) - disc(15, z - 10, -50)), ""),
    "a couch": (drawn(lambda z: head(z) | shapely.box(-250, 95, 250, 145)), "a couch"),
    "a couch that touches": (drawn(lambda z: head(z) | shapely.box(-250, 78, 250, 120)), "a couch"),
    "a shell": (drawn(lambda z: head(z) | (disc(112, z, -29) - disc(110, z, -29))), "a shell"),
    "a shell that touches": (
        drawn(lambda z: head(z) | (disc(112, z, -31) - disc(109, z, -31))),
        "a shell",
    ),
    "a frame": (
        drawn(lambda z: head(z) | (disc(110, 0) - disc(95, 0)) if abs(z) < 30 else head(z)),
        "a frame",
    ),
    "bone": (drawn(bone), "all that it encloses"),
    "bone with an opening": (
        drawn(lambda z: bone(z) - shapely.box(0, -20, 99, 20) if 0 < z < 45 else bone(z)),
        "openings closed",
    ),
    "bone with missing slices": (
        drawn(lambda z: shapely.Polygon() if 16 < z < 36 else bone(z)),
        "encloses",
    ),
}


# The built-in machine's lowest ring grazes what is left of a couch that touches.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("machine", "most_mm"), [(first_machine_toml, 6), (default_machine_toml, 8)]
)
@pytest.mark.parametrize("name", OUTLINES)
def test_the_beams_cross_a_sphere(name, machine, most_mm):
    outlines, cause = OUTLINES[name]
    warnings = []
    skull = skull_shape(Contours(tuple(outlines)), warnings)
    directions = Machine.from_toml(machine()).directions(90)[:, :, 2]
    along = directions @ TARGET
    errors = path_lengths_mm(skull, TARGET, directions) - (
        np.sqrt(along**2 + 80**2 - TARGET @ TARGET) - along
    )
    assert abs(errors.mean()) < 1
    assert np.abs(errors).max() < most_mm
    assert cause in " ".join(warnings)
    assert bool(cause) == bool(warnings)
