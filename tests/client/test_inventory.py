"""Whatever an input holds is planned with, or named."""

import gzip
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk

from isofront import InputError, read_case, read_structures
from isofront.readers.provenance import provenance_of
from tests.support.cases import item, rtstruct, save, sphere
from tests.support.images import (
    CENTRE,
    ball_series,
    distances,
    grid_affine,
    nrrd_space,
    save_series,
    write_nifti,
    write_nrrd,
)
from tests.support.processes import inspected, invoke

METS = "example:metastases"
NO_SKULL = "There is no skull, so every beam is taken to cross 80 mm of tissue."


def ball_mask(shift=(0, 0, 0), radius=4):
    return distances(grid_affine(), centre=CENTRE + shift) < radius


def outcomes(case):
    return {e.name: (e.standing, e.outcome) for e in provenance_of(case).inventory}


def warnings_of(case):
    return " ".join(provenance_of(case).warnings)


def drawn(path, **centres):
    return save(rtstruct([(name, sphere(4, at)) for name, at in centres.items()]), path)


def protocol(path, text):
    path.write_text(text)
    return path


@pytest.mark.parametrize("names", [("Met 1", "Chiasm"), ("Chiasm",)])
def test_segments_take_roles_by_their_own_names(tmp_path, names):
    labels = ball_mask((-5, 0, 0)) + 2 * ball_mask((6, 0, 0)) * (len(names) - 1)
    lines = [f"Segment{n}_Name:={name}" for n, name in enumerate(names)]
    write_nrrd(tmp_path / "Tumours.seg.nrrd", labels, *nrrd_space(grid_affine()), *lines)
    write_nifti(tmp_path / "Met_9.nii", ball_mask((0, 0, 8), 3), grid_affine())
    case = read_case(tmp_path, protocol=METS)
    assert len(case.targets) == len(names)
    assert [organ.name for organ in case.organs] == ["Tumours:Chiasm" if names[1:] else "Tumours"]


def test_files_that_may_hold_a_lesion_are_warned_of_and_the_rest_only_listed(tmp_path):
    write_nifti(tmp_path / "Met_1.nii.gz", ball_mask(), grid_affine())
    (tmp_path / "Met_2.nii.gz").write_text("version https://git-lfs.github.com/spec/v1\n")
    (tmp_path / "Met_3.nrrd").symlink_to(tmp_path / "gone")
    (tmp_path / "Met_4.mgz").write_bytes(gzip.compress(b"\0\0\0\1"))
    (tmp_path / "Met_5.mha").touch()
    (tmp_path / "notes.txt").write_text("Seen on Tuesday")
    case = read_case(tmp_path, protocol=METS)
    found = outcomes(case)
    assert [found[f"Met_{n}"][0] for n in ("2.nii.gz", "3.nrrd", "4.mgz", "5.mha")] == 4 * [
        "doubtful"
    ]
    assert (found["Met_1.nii.gz"][0], found["notes.txt"][0]) == ("used", "left out")
    first = provenance_of(case).warnings[0]
    assert all(text in first for text in ("Git LFS", "Met_3.nrrd", "Met_4.mgz", "Met_5.mha"))
    assert "notes.txt" not in warnings_of(case)
    assert "notes.txt" in invoke("inspect", tmp_path).stdout


@pytest.mark.parametrize("name", ["Lesion.mha", "Lesion.mhd"])
@pytest.mark.parametrize("is_compressed", [False, True])
def test_a_metaimage_lies_where_itk_puts_it(tmp_path, name, is_compressed):
    voxels = np.zeros((9, 12, 15), np.int16)
    voxels[2:5, 3:9, 7:11] = 3
    image = sitk.GetImageFromArray(voxels)
    image.SetSpacing((0.5, 0.8, 2))
    image.SetOrigin((5, -30, 12))
    image.SetDirection(sitk.Euler3DTransform((0, 0, 0), 0.3, -0.2, 1.1).GetMatrix())
    sitk.WriteImage(image, tmp_path / name, is_compressed)
    rows, warnings = inspected(tmp_path)
    expected = image.TransformContinuousIndexToPhysicalPoint((8.5, 5.5, 3))
    assert rows["Lesion"]["centroid_mm"] == pytest.approx(expected, abs=0.01)
    assert rows["Lesion"]["volume_cc"] == pytest.approx(72 * 0.8 / 1000, rel=1e-3)
    assert warnings == NO_SKULL
    assert {e.standing for e in read_structures(tmp_path).source.inventory} == {"used"}


def test_small_structures_without_a_role_are_listed_unless_the_user_chose(tmp_path):
    path = drawn(tmp_path / "rs.dcm", Met1=(0, 0, 0), Lesão=(20, 0, 0), zRing=(40, 0, 0))
    guessed = read_case(path, protocol=METS)
    assert "'Lesão'" in provenance_of(guessed).warnings[0]
    assert "zRing" not in warnings_of(guessed)
    assert outcomes(guessed)["Met1"] == ("used", "target at 24 Gy, as the protocol's 'Metastases'")
    assert "Lesão" not in warnings_of(read_case(path, {"Met1": 20, "Lesão": 20}, protocol=METS))
    assert outcomes(read_case(path, {"Met1": 20}))["Lesão"][0] == "left out"


def test_a_union_of_targets_or_a_copy_is_not_planned_again(tmp_path):
    left, right = sphere(4, (-15, 0, 0)), sphere(3, (15, 0, 0))
    pairs = [("PTV_all", left + right), ("PTV_L", left), ("PTV_R", right), ("PTV_R copy", right)]
    case = read_case(save(rtstruct(pairs), tmp_path / "rs.dcm"), protocol=METS)
    assert [target.name for target in case.targets] == ["PTV_L", "PTV_R"]
    assert outcomes(case)["PTV_all"] == ("left out", "within the targets")
    # A union that has a lesion of its own stays, and its parts go.
    pairs[0] = "PTV_all", left + right + sphere(2, (0, 20, 0))
    case = read_case(save(rtstruct(pairs), tmp_path / "rs.dcm"), protocol=METS)
    assert [target.name for target in case.targets] == ["PTV_all"]


def test_a_point_role_that_fits_both_sides_is_refused_and_a_chosen_nerve_stays(tmp_path):
    path = drawn(tmp_path / "rs.dcm", Trigeminal_L=(18, 0, 0), Trigeminal_R=(-18, 0, 0))
    with pytest.raises(InputError, match=r"'Trigeminal_L' and 'Trigeminal_R' both fit.*--point"):
        read_case(path, protocol="example:trigeminal")
    case = read_case(path, points={"Trigeminal_R": 80}, protocol="example:trigeminal")
    assert [(o.name, o.limit_gy) for o in case.organs] == [("Trigeminal_R outline", None)]


def test_numbered_twins_share_a_role_unless_the_protocol_ignores_one(tmp_path):
    path = save(
        rtstruct([("Cavity", sphere(4)), ("Cavity (2)", sphere(4, (30, 0, 0)))]), tmp_path / "rs"
    )
    text = '[[target]]\nname = "Cavity"\naliases = ["Cavity*"]\nprescription_gy = 16'
    assert len(read_case(path, protocol=protocol(tmp_path / "p.toml", text)).targets) == 2
    case = read_case(
        path, protocol=protocol(tmp_path / "p.toml", f'ignore = ["Cavity (2)"]\n{text}')
    )
    assert len(case.targets) == 1
    assert not warnings_of(case)


def test_a_negative_label_takes_no_role(tmp_path):
    labels = ball_mask().astype(np.int16)
    labels[:3] = -1
    write_nifti(tmp_path / "Tumour.nii", labels, grid_affine())
    case = read_case(tmp_path, protocol=METS)
    assert [target.name for target in case.targets] == ["Tumour:1"]
    assert "negative label" in outcomes(case)["Tumour:-1"][1]


def test_an_atlas_of_hundreds_of_labels_is_no_image(tmp_path):
    labels = (2001 + np.arange(7**3).reshape(7, 7, 7)).astype(np.int16)
    labels = labels.repeat(3, 0).repeat(3, 1).repeat(3, 2)
    found = read_structures(write_nifti(tmp_path / "atlas.nii", labels, np.eye(4)))
    assert len(found.structures) == 343
    assert found["2100"].volume_cc == pytest.approx(0.027)


def test_a_zip_in_a_zip_is_read_and_a_deeper_or_damaged_one_is_named(tmp_path):
    path = drawn(tmp_path / "rs.dcm", GTV=(0, 0, 0))
    for depth in (1, 2, 3):
        with zipfile.ZipFile(tmp_path / f"{depth}.zip", "w", zipfile.ZIP_LZMA) as archive:
            archive.write(path, f"sent/{path.name}")
        path = tmp_path / f"{depth}.zip"
    assert [structure.name for structure in read_structures(tmp_path / "2.zip")] == ["GTV"]
    with pytest.raises(InputError, match=r"sent/1\.zip \(a zip that was not opened"):
        read_structures(path)
    damaged = bytearray((tmp_path / "1.zip").read_bytes())
    damaged[46:60] = 14 * b"\xff"
    path.write_bytes(damaged)
    with pytest.raises(InputError, match="cannot be unpacked"):
        read_structures(path)


def test_an_roi_of_several_points_says_so(tmp_path):
    path = save(rtstruct([("Foci", [[(0, 0, 0)], [(9, 0, 0)]])], "POINT"), tmp_path / "rs.dcm")
    assert "2 separate points" in inspected(path, "--point", "Foci=80")[1]


def test_images_in_another_frame_than_their_structures_are_warned_of(tmp_path):
    dataset = rtstruct([("GTV", sphere(4, CENTRE))])
    study = item(RTReferencedSeriesSequence=[item(SeriesInstanceUID="2.25.9")])
    dataset.ReferencedFrameOfReferenceSequence = [item(RTReferencedStudySequence=[study])]
    save(dataset, tmp_path / "rs.dcm")
    save_series(tmp_path, "mr", ball_series(size=4, frame="2.25.77"))
    assert "refer to are in another frame of reference" in inspected(tmp_path)[1]


def test_a_mask_that_lost_its_geometry_is_warned_of(tmp_path):
    scan = np.random.default_rng(0).normal(100, 20, (24, 24, 24)).astype(np.float32)
    write_nifti(tmp_path / "t1.nii", scan, grid_affine(np.diag([0.5, 0.5, 2])))
    write_nifti(tmp_path / "GTV.nii", ball_mask(), np.eye(4))
    assert "lost its geometry" in inspected(tmp_path)[1]
    write_nifti(tmp_path / "GTV.nii", ball_mask(), grid_affine(np.diag([0.5, 0.5, 2])))
    assert inspected(tmp_path)[1] == NO_SKULL


def test_what_is_mended_in_a_nifti_header_is_a_warning(tmp_path):
    data = bytearray(write_nifti(tmp_path / "GTV.nii", ball_mask(), grid_affine()).read_bytes())
    data[252] = 77  # The qform's code.
    (tmp_path / "GTV.nii").write_bytes(data)
    assert "GTV.nii has a faulty header: qform_code 77 not valid" in inspected(tmp_path)[1]


def test_a_target_that_is_only_a_rim_is_warned_of(tmp_path):
    rim = ball_mask(radius=8) & ~ball_mask(radius=6)
    path = write_nifti(tmp_path / "rim.nii", rim, grid_affine())
    core_cc = ball_mask(radius=6).sum() / 1000
    assert f"encloses {core_cc:.3g} cc" in inspected(path, "--target", "1=15")[1]


def _scatter(folder, rng):
    """Fill a folder with lesions in files of all kinds, some of them misnamed or damaged."""
    lesions = {}
    for number in range(rng.integers(2, 7)):
        stem = f"{rng.choice(['Met_', 'Lesion ', 'Foco', 'scan'])}{number}"
        parent = folder / rng.choice(["", "sub", "sub/deep"])
        parent.mkdir(parents=True, exist_ok=True)
        mask = ball_mask((6 * (number % 3) - 6, 9 * (number // 3) - 4, 0), 2.2)
        match rng.integers(4):
            case 0:
                path = write_nifti(parent / f"{stem}.nii.gz", mask, grid_affine())
            case 1:
                path = write_nrrd(parent / f"{stem}.nrrd", mask, *nrrd_space(grid_affine()))
            case 2:
                path = parent / f"{stem}.mha"
                sitk.WriteImage(sitk.GetImageFromArray(mask.T.astype(np.uint8)), path)
            case _:
                path = drawn(parent / f"{stem}.dcm", **{stem: (0, 0, 12 * number)})
        data = path.read_bytes()
        match rng.integers(12):
            case 0:
                path.write_bytes(data[: rng.integers(len(data))])
            case 1:
                path.write_bytes(rng.bytes(300))
            case 2:
                path = path.rename(path.with_name(f"{stem}{rng.choice(['', '.txt', '.dcm'])}"))
            case 3:
                path.unlink()
                with zipfile.ZipFile(path := path.with_name(f"{stem}.zip"), "w") as archive:
                    archive.writestr("inside", data)
        lesions[path.relative_to(folder).as_posix()] = stem
    for name in rng.choice(["a.txt", "b.pdf", ".DS_Store", "Thumbs.db"], 2, replace=False):
        (folder / name).write_bytes(rng.bytes(200))
    return lesions


@pytest.mark.parametrize("seed", range(40))
def test_each_file_and_each_lesion_of_a_mixed_folder_is_planned_or_named(tmp_path, seed):
    lesions = _scatter(tmp_path, np.random.default_rng(seed))
    done = invoke("inspect", tmp_path, "--protocol", METS, "--json", status=None)
    if done.returncode:
        assert any(Path(name).name in done.stderr for name in lesions), done.stderr
        return
    found = json.loads(done.stdout)
    files = {p.relative_to(tmp_path).as_posix() for p in tmp_path.rglob("*") if p.is_file()}
    assert files <= {entry["name"] for entry in found["inventory"]}
    planned = " ".join(e["name"] for e in found["inventory"] if e["outcome"].startswith("target"))
    for name, stem in lesions.items():
        assert stem in planned or stem in " ".join(found["warnings"]), name
