"""An earlier dose comes into today's frame by any rigid registration, and by no other."""

import shutil

import numpy as np
import pytest
import SimpleITK as sitk

from isofront import InputError, read_case
from isofront.readers.itk_transforms import read_itk_transform
from isofront.readers.provenance import provenance_of
from tests.support.cases import item, rtstruct, save, sphere
from tests.support.doses import save_rtplan
from tests.support.processes import inspected
from tests.support.registrations import (
    BACK,
    EARLIER,
    TODAY,
    earlier_dose,
    matrix_of,
    spatial_registration,
    usual_registration,
)

POINTS = np.random.default_rng(0).uniform(-10, 10, (300, 3))
FORTH = matrix_of(BACK.GetInverse())


def dose_gy(points):
    """It has no symmetry, so any wrong turn shows."""
    return 20 * np.exp(-((((points - [3, -2, 4]) / [14, 9, 18]) ** 2).sum(axis=1))) + 1


@pytest.fixture(scope="module")
def patient(tmp_path_factory):
    folder = tmp_path_factory.mktemp("patient")
    for name in ("before/export", "today/export"):
        (folder / name).mkdir(parents=True)
    drawn = [("Met", sphere(3, (0, 15, 0))), ("Nerve", sphere(3))]
    save(rtstruct(drawn), folder / "today/export/rs.dcm")
    earlier_dose(dose_gy, folder / "before/export/rd.dcm")
    return folder


def second_course(patient, **more):
    given = {"prior": patient / "before/export/rd.dcm"} | more
    return read_case(patient / "today/export", {"Met": 20}, {"Nerve": 40}, **given)


def check_in_place(case):
    assert case.prior.counted_gy(POINTS) == pytest.approx(dose_gy(POINTS), rel=0.01)


@pytest.mark.parametrize("suffix", ["tfm", "txt", "mat", "h5"])
@pytest.mark.parametrize("is_inverse", [False, True])
def test_an_itk_transform_in_each_direction(patient, tmp_path, suffix, is_inverse):
    sitk.WriteTransform(BACK.GetInverse() if is_inverse else BACK, path := tmp_path / f"t.{suffix}")
    case = second_course(patient, registration=f"inverse:{path}" if is_inverse else path)
    check_in_place(case)
    assert f"by t.{suffix}, which turns it by 26.2°" in " ".join(provenance_of(case).warnings)


def _kinds():
    centre, shift = (12, -30, 8), (3, -4, 5)
    zyx = sitk.Euler3DTransform(centre, 0.2, -0.15, 0.4, shift)
    zyx.SetComputeZYX(True)
    versor = sitk.VersorRigid3DTransform((0.6, 0, -0.8), 0.7, shift, centre)
    return [
        zyx,
        versor,
        sitk.VersorTransform((0, 0.6, 0.8), -0.3, centre),
        sitk.Similarity3DTransform(1, (0.6, 0.8, 0), 2.5, shift, centre),
        sitk.AffineTransform(BACK.GetMatrix(), shift, centre),
        sitk.TranslationTransform(3, shift),
        sitk.Transform(3, sitk.sitkIdentity),
        sitk.CompositeTransform([BACK, versor, sitk.TranslationTransform(3, shift)]),
    ]


@pytest.mark.parametrize("suffix", ["tfm", "h5"])
@pytest.mark.parametrize("transform", _kinds(), ids=lambda each: each.GetName())
def test_each_rigid_kind_moves_points_as_itk_does(tmp_path, transform, suffix):
    sitk.WriteTransform(transform, path := tmp_path / f"t.{suffix}")
    assert read_itk_transform(path) == pytest.approx(matrix_of(transform), abs=1e-9)


def _half_way():
    first = matrix_of(sitk.Euler3DTransform((0, 0, 0), 1, 0.5, 0, (9, 9, -20)))
    return first, FORTH @ np.linalg.inv(first)


@pytest.mark.parametrize(
    ("own", "steps"),
    [
        (TODAY, {TODAY: [np.eye(4)], EARLIER: [FORTH]}),
        (EARLIER, {TODAY: [matrix_of(BACK)]}),
        (TODAY, {EARLIER: _half_way()}),
        ("2.25.8", {EARLIER: [_half_way()[0]], TODAY: [np.linalg.inv(_half_way()[1])]}),
    ],
)
def test_a_dicom_registration_stored_in_any_frame(patient, tmp_path, own, steps):
    path = spatial_registration(tmp_path / "reg.dcm", own, steps)
    check_in_place(second_course(patient, registration=path))


@pytest.mark.parametrize("place", ["before/export", "before/beside", "today/export"])
def test_a_registration_in_either_export_is_found_by_its_frames(patient, tmp_path, place):
    patient = shutil.copytree(patient, tmp_path / "patient")
    (folder := patient / place).mkdir(exist_ok=True)
    spatial_registration(folder / "a.dcm", TODAY, {"2.25.99": [np.eye(4)]})
    with pytest.raises(InputError, match=r"another frame of reference.*--registration"):
        second_course(patient)
    usual_registration(folder / "b.dcm")
    check_in_place(case := second_course(patient))
    if place == "today/export":
        standings = {entry.name: entry.standing for entry in provenance_of(case).inventory}
        assert (standings["a.dcm"], standings["b.dcm"]) == ("left out", "used")
    if place == "before/export":
        packed = shutil.make_archive(tmp_path / "sent", "zip", folder)
        check_in_place(second_course(patient, prior=packed))
    spatial_registration(folder / "c.dcm", TODAY, {EARLIER: [np.eye(4)]})
    with pytest.raises(InputError, match=r"b\.dcm and .*c\.dcm register the same two frames"):
        second_course(patient)


def test_what_is_not_rigid_or_not_of_these_frames_is_refused_by_name(patient, tmp_path):
    def written(name, transform):
        sitk.WriteTransform(transform, tmp_path / name)
        return tmp_path / name

    field = sitk.Image(4, 4, 4, sitk.sitkVectorFloat64)
    sitk.WriteImage(field, tmp_path / "warp.nii.gz")
    bent = sitk.CompositeTransform([BACK, sitk.DisplacementFieldTransform(field)])
    source = [item(SourceFrameOfReferenceUID=EARLIER)]
    (tmp_path / "notes.txt").write_text("1 0 0 0\n0 1 0 0\n")
    cut = written("whole.tfm", BACK).read_text().replace("25 -14 40", "25")
    (tmp_path / "cut.tfm").write_text(cut)
    refused = {
        written("spline.tfm", sitk.BSplineTransform(3)): "deformable",
        written("bent.h5", bent): "deformable",
        tmp_path / "warp.nii.gz": "deformable",
        spatial_registration(
            tmp_path / "bent.dcm", TODAY, {}, DeformableRegistrationSequence=source
        ): "deformable",
        written("large.mat", sitk.Similarity3DTransform(1.02, (0, 0, 0, 1))): "scaled.* 2 %",
        spatial_registration(
            tmp_path / "large.dcm", TODAY, {EARLIER: [np.diag([1, 1, 0.99, 1])]}
        ): "scaled",
        written(
            "mirror.tfm", sitk.AffineTransform((-1, 0, 0, 0, 1, 0, 0, 0, 1), (0, 0, 0))
        ): "mirrors",
        spatial_registration(tmp_path / "other.dcm", TODAY, {"2.25.9": [FORTH]}): "other frames",
        written("flat.tfm", sitk.Euler2DTransform()): "three dimensions",
        patient / "today/export/rs.dcm": "RTSTRUCT",
        tmp_path / "notes.txt": "no ITK transform",
        tmp_path / "cut.tfm": "damaged",
    }
    for path, cause in refused.items():
        with pytest.raises(InputError, match=f"{path.name} .*{cause}"):
            second_course(patient, registration=path)


@pytest.mark.slow
def test_a_file_that_hdf5_would_read_for_ever_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("isofront.readers.hdf5_transforms._PATIENCE_S", 2)
    sitk.WriteTransform(BACK, path := tmp_path / "t.h5")
    data = bytearray(path.read_bytes())
    start = data.index(b"GCOL") + 16
    data[start : start + 16] = bytes(16)  # An object of no size in its heap of strings.
    path.write_bytes(data)
    with pytest.raises(InputError, match=r"t\.h5 is a damaged transform"):
        read_itk_transform(path)


def test_no_registration_joins_two_patients(patient, tmp_path):
    other = rtstruct([("Met", sphere(3))])
    other.PatientID = "ANOTHER"
    given = {"prior": patient / "before/export", "registration": usual_registration(tmp_path / "r")}
    with pytest.raises(InputError, match="another patient ID"):
        read_case(save(other, tmp_path / "rs.dcm"), {"Met": 20}, **given)


def test_each_course_takes_its_own_flags_or_its_own_table(patient, tmp_path):
    patient = shutil.copytree(patient, tmp_path / "patient")
    dose, structures = patient / "before/export/rd.dcm", patient / "today/export/rs.dcm"
    sitk.WriteTransform(BACK, transform := patient / "t.tfm")
    roles = structures, "--target", "Met=20", "--alpha-beta", "Nerve=2"
    course = "--prior", dose, "--registration", transform
    assert "needs the number of fractions" in inspected(*roles, *course)[1]
    save_rtplan(patient / "before/export/rp.dcm", [10], fractions=5, prescription_gy=16)
    warnings = inspected(
        *roles, *course, "--prior-recovery", 0.25, *course, "--prior-fractions", 2
    )[1]
    assert "in 5 fraction(s), 25 % of it" in warnings
    assert "taken to have had 2" in warnings
    assert "in 2 fraction(s), nothing of it" in warnings
    unclear = "--prior", dose, "--prior", dose, "--prior-recovery", 0.25
    assert "could be meant for both" in inspected(*roles, *unclear)[1]
    (patient / "case.toml").write_text(
        'structures = "today/export"\n[[target]]\nname = "Met"\nprescription_gy = 20\n'
        '[[oar]]\nname = "Nerve"\nalpha_beta_gy = 3\n'
        '[[prior]]\nfile = "before/export"\nregistration = "t.tfm"\nrecovery = 0.5\n'
    )
    check_in_place(case := read_case(patient / "case.toml"))
    assert (case.prior.fractions, case.prior.recovery, case.prior.prescription_gy) == (5, 0.5, 16)
    assert case.organs[0].alpha_beta_gy == 3
