"""A definition loses nothing without a word, and reads each structure as its role would."""

import numpy as np
import pytest

from isofront import InputError, read_case, read_structures
from isofront.readers.provenance import provenance_of
from isofront_planning.geometry import stack_up, volume_cc
from tests.support.cases import rtstruct, save, solid, sphere
from tests.support.images import CENTRE, distances, grid_affine, write_nifti


def structures(tmp_path, **outlines):
    return save(rtstruct(list(outlines.items())), tmp_path / "rs.dcm")


def test_an_intersection_has_the_volume_of_a_lens(tmp_path):
    path = structures(tmp_path, A=sphere(8, planes=32), B=sphere(8, (6, 0, 0), planes=32))
    lens_mm3 = np.pi / 12 * (4 * 8 + 6) * (2 * 8 - 6) ** 2
    found = read_structures(path, define="Both = A & B")
    assert found["Both"].volume_cc == pytest.approx(lens_mm3 / 1000, rel=0.01)
    with pytest.raises(InputError, match="between two structures"):
        read_structures(path, define="Both = A & 2 mm")


@pytest.mark.parametrize(
    "definition", ["Aim = Mets - Pons", "Aim = Mets - 2.5 mm", "Aim = Mets & Box"]
)
def test_a_lesion_that_is_removed_whole_is_named(tmp_path, definition):
    mets = sphere(6) + sphere(2, (30, 0, 0))
    path = structures(tmp_path, Mets=mets, Pons=sphere(9, (30, 0, 0)), Box=sphere(12))
    first, *_ = provenance_of(read_case(path, {"Aim": 20}, define=definition)).warnings
    assert "of 'Mets' at (30, 0, 0)" in first
    assert "removes it whole" in first


def test_a_speck_grows_into_no_lesion_but_stays_in_an_organ(tmp_path):
    affine = grid_affine(0.8 * np.eye(3))
    mask = distances(affine) < 3
    mask[1, 1, 1] = True
    path = write_nifti(tmp_path / "m.nii", mask, affine)
    case = read_case(path, {"PTV": 20}, define="PTV = 1 + 2 mm")
    assert len(stack_up(case.targets[0].contours)) == 1
    assert "a speck" in provenance_of(case).warnings[0]
    define = ["PRV = 1 + 2 mm", "Focus = point 0 0 0"]
    case = read_case(path, organs={"PRV": 8}, points={"Focus": 80}, define=define)
    assert len(stack_up(case.organs[0].contours)) == 2


def test_an_organ_is_taken_away_with_its_gap_bridged(tmp_path):
    rod = solid(lambda z: 4, -10, 10, centre=(6, 0, 0))
    gappy = [outline for outline in rod if abs(outline[0, 2]) > 3]
    path = structures(tmp_path, GTV=sphere(8), Whole=rod, Stem=gappy)
    case = read_case(path, {"PTV": 14}, {"Stem": 12}, define="PTV = GTV - Stem")
    expected = read_structures(path, define="PTV = GTV - Whole")["PTV"]
    assert volume_cc(case.targets[0].contours) == pytest.approx(expected.volume_cc, rel=0.01)


def test_a_union_of_labels_does_without_an_absent_one(tmp_path):
    labels = 3 * (distances(grid_affine(), centre=CENTRE) < 5).astype(np.uint8)
    path = write_nifti(tmp_path / "m.nii", labels, grid_affine())
    found = read_structures(path, define="Core = 1 + 3 + 4")
    assert found["Core"].volume_cc == pytest.approx(found["3"].volume_cc)
    assert "There is no '1' or '4', so 'Core' has only '3'." in found.source.warnings
    for mistake in ("Core = 1 + 4", "Core = 3 - 1", "Core = 3 + Rim"):
        with pytest.raises(InputError, match="there is no structure"):
            read_structures(path, define=mistake)


@pytest.mark.parametrize("margin", ["1 x 1 x 3 mm", "1mm×1mm×2mm", "(2, 2, 3) mm"])
def test_a_margin_by_direction_is_refused_for_what_it_is(tmp_path, margin):
    with pytest.raises(InputError, match="the same in all directions"):
        read_structures(structures(tmp_path, GTV=sphere(5)), define=f"PTV = GTV + {margin}")
