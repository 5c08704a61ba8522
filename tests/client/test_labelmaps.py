import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.transform import Rotation
from scipy.special import expit

import isofront
from isofront import InputError, read_case, read_structures
from isofront_planning.cases import build_anatomy
from tests.support.images import (
    CENTRE,
    RAS,
    distances,
    grid_affine,
    nrrd_space,
    write_nifti,
    write_nrrd,
)
from tests.support.processes import inspected

DIRECTIONS = {
    "LPS": np.eye(3),
    "RAS": np.diag([-1.0, -1, 1]),
    "sagittal": np.eye(3)[[2, 0, 1]],
    "oblique, left-handed": Rotation.from_rotvec([0.3, 0.5, 0.1]).as_matrix() * [1, 1, -1],
}


def label_map(direction=DIRECTIONS["LPS"]):
    labels = np.zeros((8, 20, 24), np.uint8)
    labels[2:5, 3:12, 4:10] = 1
    labels[3:5, 14:18, 15:20] = 7
    image = sitk.GetImageFromArray(labels)
    image.SetSpacing((0.8, 1.0, 2.5))
    image.SetOrigin((10, -40, 5))
    image.SetDirection(direction.ravel())
    return image


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".nii", ".nii.gz", ".nrrd"])
@pytest.mark.parametrize("direction", DIRECTIONS)
def test_labels_land_where_itk_puts_them(direction, suffix, tmp_path):
    sitk.WriteImage(image := label_map(DIRECTIONS[direction]), path := tmp_path / f"map{suffix}")
    (lesion,) = build_anatomy(
        read_case(path.rename(tmp_path / "no extension"), {"1": 12}, {"label 7": 8})
    ).lesions
    statistics = sitk.LabelShapeStatisticsImageFilter()
    statistics.Execute(image)
    assert lesion.shape.volume_mm3 == pytest.approx(statistics.GetPhysicalSize(1))
    centre = lesion.shape.interior_points(4000, np.random.default_rng(0)).mean(axis=0)
    assert centre == pytest.approx(statistics.GetCentroid(1), abs=0.05)


def test_public_label_maps(data):
    for path in (data / "labelmaps").iterdir():
        image = sitk.ReadImage(path)
        expected = (
            np.count_nonzero(sitk.GetArrayViewFromImage(image)) * np.prod(image.GetSpacing()) / 1000
        )
        assert [structure.volume_cc for structure in read_structures(path)] == pytest.approx(
            [expected], rel=1e-4
        )


def test_a_folder_of_masks_is_named_by_its_files(tmp_path):
    sitk.WriteImage(label_map() == 1, tmp_path / "tumour.nii.gz")
    sitk.WriteImage(label_map() == 7, tmp_path / "cochlea.nrrd")
    sitk.WriteImage(
        sitk.GetImageFromArray(np.random.default_rng(0).random((9, 9, 9))), tmp_path / "t1.nii"
    )
    assert [structure.name for structure in read_structures(tmp_path)] == ["cochlea", "tumour"]
    with pytest.raises(InputError, match="Threshold it first"):
        read_structures(tmp_path / "t1.nii")


def test_slicer_segments_keep_their_names(tmp_path):
    image = label_map()
    for key, value in {"Name": "Nerve", "Layer": "0", "LabelValue": "7"}.items():
        image.SetMetaData(f"Segment0_{key}", value)
    sitk.WriteImage(image, tmp_path / "a.seg.nrrd")
    assert read_structures(tmp_path / "a.seg.nrrd")["nerve"].volume_cc == pytest.approx(0.08)


@pytest.mark.parametrize("suffix", [".nii", ".nii.gz", ".nrrd"])
@pytest.mark.parametrize("part", [0.02, 0.5, 0.9])
def test_a_truncated_label_map_is_refused(suffix, part, tmp_path):
    sitk.WriteImage(label_map(), path := tmp_path / f"map{suffix}")
    path.write_bytes(path.read_bytes()[: int(part * path.stat().st_size)])
    with pytest.raises(InputError, match=r"truncated|damaged"):
        read_structures(path)


def test_a_huge_label_map_is_refused_from_its_header(tmp_path):
    (tmp_path / "huge.nrrd").write_text(
        "NRRD0004\ntype: uchar\ndimension: 3\nsizes: 9000 9000 9000\nencoding: raw\n\n"
    )
    with pytest.raises(InputError, match="Too many mask voxels"):
        read_structures(tmp_path / "huge.nrrd")


BALL = distances(grid_affine()) < 6


@pytest.mark.slow
@settings(max_examples=25)
@given(
    st.integers(0, 10**6), st.sampled_from(["nifti-1", "nifti-2", "metres", "LPS", "RAS", "LAS"])
)
def test_a_mask_lies_where_any_affine_puts_it(tmp_path_factory, seed, form):
    rng = np.random.default_rng(seed)
    shear = np.eye(3) + np.triu(rng.uniform(-0.4, 0.4, (3, 3)), 1)
    steps = Rotation.random(rng=rng).as_matrix() @ shear * rng.uniform(0.5, 3, 3)
    affine = grid_affine(steps * rng.choice([-1, 1], 3))
    mask = np.zeros((9, 8, 7), np.uint8)
    mask[1:5, 2:7, 1:3] = mask[3:8, 2:4, 3:6] = 1
    path = tmp_path_factory.mktemp("affine") / "mask.nii"
    if form.isupper():
        signs = {"LPS": [1, 1, 1], "RAS": [-1, -1, 1], "LAS": [1, -1, 1]}[form]
        in_cm = np.diag([*np.divide(signs, 10), 1]) @ affine
        write_nrrd(path, mask, *nrrd_space(in_cm, form), 'space units: "cm" "cm" "cm"')
    elif form == "metres":
        image = nibabel.Nifti1Image(mask, np.diag([1e-3, 1e-3, 1e-3, 1]) @ RAS @ affine)
        image.header.set_xyzt_units("meter", "sec")
        image.to_filename(path)
    else:
        write_nifti(path, mask, affine, getattr(nibabel, f"Nifti{form[-1]}Image"))
    rows, _ = inspected(path)
    assert rows["1"]["volume_cc"] == pytest.approx(
        mask.sum() * abs(np.linalg.det(affine)) / 1e3, 1e-4
    )
    centroid = affine @ [*np.argwhere(mask).mean(axis=0), 1]
    assert rows["1"]["centroid_mm"] == pytest.approx(centroid[:3], abs=0.1)


@pytest.mark.parametrize(
    ("sform_code", "qform_code", "x_mm", "warning"),
    [
        (2, 1, 20, "differ by up to 8.0 mm"),
        (0, 1, 12, ""),
        (1, 0, 20, ""),
        (0, 0, 11.5, "no orientation"),
    ],
)
def test_the_sform_wins_over_the_qform(sform_code, qform_code, x_mm, warning, tmp_path):
    image = nibabel.Nifti1Image(BALL.view(np.uint8), None)
    stale = grid_affine()
    stale[0, 3] -= 8
    image.header.set_sform(RAS @ grid_affine(), sform_code)
    image.header.set_qform(RAS @ stale, qform_code)
    image.to_filename(path := tmp_path / "mask.nii.gz")
    assert inspected(path)[0]["1"]["centroid_mm"][0] == pytest.approx(x_mm, abs=0.01)
    warnings = read_structures(path).source.warnings
    assert [warning in text for text in warnings] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("lines", "warning", "volume_cc"),
    [
        ((), "no spacing", 0.912),
        (("spacings: 2 1 1",), "no position or orientation", 1.824),
        (nrrd_space(grid_affine(), "scanner-xyz"), "taken as LPS", 0.912),
        (nrrd_space(grid_affine())[:2], "no origin", 0.912),
    ],
)
def test_what_an_nrrd_leaves_out_is_warned_of(lines, warning, volume_cc, tmp_path):
    rows, warnings = inspected(write_nrrd(tmp_path / "mask.nrrd", BALL, *lines))
    assert warning in warnings
    assert rows["1"]["volume_cc"] == pytest.approx(volume_cc)


def test_an_unknown_unit_is_refused(tmp_path):
    units = 'space units: "in" "in" "in"'
    with pytest.raises(InputError, match="in the unit 'in'"):
        read_structures(write_nrrd(tmp_path / "a", BALL, *nrrd_space(grid_affine()), units))


@pytest.mark.parametrize("layered", [False, True])
def test_segments_without_a_layer_keep_their_names_in_any_script(layered, tmp_path):
    small = distances(grid_affine(), centre=CENTRE + np.array([9, 0, 0])) < 2
    lines = [
        "Segment0_Name:=Läsion",
        "Segment1_Name:=蝸牛",
        *nrrd_space(grid_affine(), layered=layered),
    ]
    if not layered:
        lines += ["Segment0_LabelValue:=1", "Segment1_LabelValue:=2"]
    voxels = np.stack([BALL, small]) if layered else BALL + 2 * small
    found = read_structures(write_nrrd(tmp_path / "a.seg.nrrd", voxels, *lines))
    assert {s.name: round(1000 * s.volume_cc) for s in found} == {
        "Läsion": 912,
        "蝸牛": small.sum(),
    }


SOFT_MASKS = {
    "0 to 255, linear": lambda: np.uint8(ndimage.shift(255.0 * BALL, [0.3, 0.4, 0.2], order=1)),
    "0 to 1, cubic": lambda: ndimage.shift(1.0 * BALL, [0.3, 0.4, 0.2], order=3),
    "label 5, linear": lambda: ndimage.shift(5.0 * BALL, [0.3, 0.4, 0.2], order=1),
    "percentages": lambda: np.uint8(np.clip(650 - 100 * distances(grid_affine()), 0, 100)),
    "noisy probabilities": lambda: expit(
        4 * (6 - distances(grid_affine())) + np.random.default_rng(0).normal(size=BALL.shape)
    ),
}


@pytest.mark.parametrize("kind", SOFT_MASKS)
def test_a_soft_mask_is_one_structure_cut_at_half(kind, tmp_path):
    rows, warnings = inspected(write_nifti(tmp_path / "a.nii", SOFT_MASKS[kind](), grid_affine()))
    assert [row["volume_cc"] for row in rows.values()] == pytest.approx([0.905], rel=0.03)
    assert "cut at half" in warnings


def test_many_labels_are_not_a_soft_mask_and_blurred_labels_are_refused(tmp_path):
    atlas = np.uint8(
        BALL * (4 * np.arange(64).reshape(4, 4, 4) + 3).repeat(6, 0).repeat(6, 1).repeat(6, 2)
    )
    assert len(inspected(write_nifti(tmp_path / "a.nii", atlas, grid_affine()))[0]) == 8
    shells = np.uint8([0, 40, 255])[(distances(grid_affine()) < [[[[9]]], [[[5]]]]).sum(axis=0)]
    assert list(inspected(write_nifti(tmp_path / "a.nii", shells, grid_affine()))[0]) == [
        "40",
        "255",
    ]
    blurred = ndimage.shift(shells / 100, 0.3, order=1)
    with pytest.raises(InputError, match="nearest neighbour"):
        read_structures(write_nifti(tmp_path / "a.nii", blurred, grid_affine()))


def test_a_folder_keeps_a_nearly_whole_mask_and_says_what_it_left_out(tmp_path):
    write_nifti(tmp_path / "Cochlea.nii.gz", np.float32(0.99999) * BALL, grid_affine())
    write_nifti(
        tmp_path / "dwi.nii.gz", np.arange(81, dtype=np.int16).reshape(3, 3, 3, 3), grid_affine()
    )
    rows, warnings = inspected(tmp_path)
    assert {name: row["volume_cc"] for name, row in rows.items()} == pytest.approx(
        {"Cochlea": 0.912}
    )
    assert "dwi.nii.gz (it has 4 dimensions" in warnings


@pytest.mark.slow
def test_every_files_warnings_reach_the_result(tmp_path):
    write_nifti(tmp_path / "t.nii", distances(grid_affine()) < 3, grid_affine())
    write_nrrd(tmp_path / "o.nrrd", distances(grid_affine()) < 2)
    (path := tmp_path / "case.toml").write_text(
        "isocentre_count = 1\ndose_point_count = 500\n"
        '[[target]]\nname = "T"\nfile = "t.nii"\nprescription_gy = 12\n'
        '[[oar]]\nname = "O"\nfile = "o.nrrd"\nlimit_gy = 8\n'
    )
    result = isofront.plan(read_case(path), isofront.Settings(isofront.slider_grid(1)))
    assert "o.nrrd states no position" in result.summary.warnings[0]
    assert inspected(path)[1] == " ".join(result.summary.warnings)
