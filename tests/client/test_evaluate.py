"""Another program's dose, scored by isofront evaluate."""

import json
import shutil
import subprocess

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

import isofront
from benchmarks.common import grid, load_case
from isofront.readers.rtdose import read_rtdose
from tests.support.cases import rtstruct, save, sphere
from tests.support.doses import rtdose, save_rtplan
from tests.support.images import CENTRE
from tests.support.processes import invoke

EVEN = np.arange(-20, 20.1, 0.5)
SHIFT = np.array([1.0, -0.5, 1.0])


def falling(points):
    """12 Gy on the target's sphere moved by a quarter of its radius, and falling as 1/distance."""
    return 72 / np.maximum(np.linalg.norm(points - CENTRE - SHIFT, axis=1), 3)


@pytest.fixture(scope="module")
def structures(tmp_path_factory):
    drawn = [("T", sphere(6, CENTRE, 30)), ("O", sphere(2, np.add(CENTRE + SHIFT, [0, 0, 11])))]
    return save(rtstruct(drawn), tmp_path_factory.mktemp("structures") / "rs.dcm")


def evaluated(dataset, structures, folder, status=0):
    roles = "--structures", structures, "--target", "T=12", "--oar", "O=8", "--json"
    done = invoke("evaluate", save(dataset, folder / "dose.dcm"), *roles, status=status)
    return done.stderr if status else json.loads(done.stdout)


def absolute(dataset):
    normal_z = np.cross(*np.reshape(dataset.ImageOrientationPatient, (2, 3)))[2]
    offsets = normal_z * np.array(dataset.GridFrameOffsetVector)
    dataset.GridFrameOffsetVector = (dataset.ImagePositionPatient[2] + offsets).tolist()
    return dataset


def dose(heights=EVEN, **layout):
    return rtdose(falling, heights, centre=CENTRE, **layout)


LAYOUTS = {
    "relative offsets": dose,
    "absolute offsets": lambda: absolute(dose()),
    "descending": lambda: dose(EVEN[::-1]),
    "descending and absolute": lambda: absolute(dose(EVEN[::-1])),
    "feet first and absolute": lambda: absolute(dose(axes=[[-1, 0, 0], [0, 1, 0]])),
    "prone": lambda: dose(axes=[[-1, 0, 0], [0, -1, 0]]),
    "uneven planes": lambda: dose(np.r_[-20:-9:2, -9:0:0.3, 0:15:0.6, 15:22:3]),
    "sagittal": lambda: dose(axes=[[0, 1, 0], [0, 0, -1]]),
    "oblique": lambda: dose(axes=Rotation.from_rotvec([0.4, 0.2, 0.7]).as_matrix()[:2]),
    "32 bits": lambda: dose(bits=32),
}


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_closed_forms(layout, structures, tmp_path):
    found = evaluated(LAYOUTS[layout](), structures, tmp_path)
    lens = (4 + 1 / 4) * (2 - 1 / 4) ** 2 / 16
    assert (found["coverage"], found["selectivity"]) == pytest.approx((lens, lens), abs=0.007)
    expected = {
        "gradient_index": 8,
        "v12_cc": 0.9048,
        "max_gy:O": 8,
        "mean_gy:O": 72 / 11,
        "max_gy:T": 24,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=0.015)
    assert (found["beam_on_min"], found["warnings"]) == (None, [])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("half_width", "empty"),
    [
        (10, {"gradient_index", "max_gy:O", "mean_gy:O"}),
        (
            6.5,
            {
                "gradient_index",
                "max_gy:O",
                "mean_gy:O",
                "selectivity",
                "paddick",
                "rtog_conformity",
                "v12_cc",
                "v12_outside_cc",
            },
        ),
    ],
)
def test_a_metric_that_needs_dose_beyond_the_grid_is_empty(half_width, empty, structures, tmp_path):
    small = dose(np.arange(-half_width, half_width + 0.1, 0.5), half_width=half_width)
    found = evaluated(small, structures, tmp_path)
    assert {name for name, value in found.items() if value is None} == empty | {
        "beam_on_min",
        "shots",
    }
    assert "Export a larger grid" in found["warnings"][-1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"DoseUnits": "RELATIVE"}, "relative dose"),
        ({"FrameOfReferenceUID": "2.25.99"}, "dose.dcm is in another frame of reference than 'T'"),
        ({"PatientID": "OTHER"}, "another patient ID"),
        ({"Modality": "CT"}, "Give an RTDOSE"),
        ({"GridFrameOffsetVector": [0, 1]}, "as one volume"),
        ({"DoseGridScaling": None}, "no DoseGridScaling"),
        ({"PixelData": bytes(100)}, "truncated or corrupt"),
        ({"ImagePositionPatient": [500, 0, 0]}, "no part of any target"),
    ],
)
def test_a_dose_that_cannot_be_scored_is_refused(change, message, structures, tmp_path):
    (dataset := dose(step=2)).update(change)
    assert message in evaluated(dataset, structures, tmp_path, status=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("minutes", "version", "expected"),
    [([2.5, 4, 1], "11.1.0", (7.5, 3)), ([9], "11.1.0", (9, 1)), ([1], "10.1.1", (None, None))],
)
def test_the_plan_beside_a_dose_gives_its_time_and_shots(
    minutes, version, expected, structures, tmp_path
):
    save_rtplan(tmp_path / "plan", minutes, version)
    found = evaluated(dose(step=2), structures, tmp_path)
    assert (found["beam_on_min"], found["shots"]) == expected


@pytest.mark.slow
@pytest.mark.parametrize(("patient", "target"), [("016", "TV"), ("018", "TV")])
def test_our_own_rtdose_gives_the_metrics_of_its_shots(data, patient, target, tmp_path):
    result = isofront.plan(load_case(patient), grid(1))
    isofront.export(result, result.plans[0], "rtdose", path := tmp_path / "dose.dcm")
    source = data / f"schwannoma/VS-SEG-{patient}.dcm"
    roles = "--structures", source, "--target", f"{target}=12", "--oar", "cochlea=6", "--json"
    found = json.loads(invoke("evaluate", path, *roles).stdout)
    for name, value in isofront.deliver(result, result.plans[0]).after.columns().items():
        close = (
            {"abs": 0.01}
            if name in ("coverage", "selectivity", "v12_outside_cc")
            else {"rel": 0.03}
        )
        assert name == "beam_on_min" or found[name] == pytest.approx(value, **close), name
    assert pydicom.dcmread(path).ManufacturerModelName == result.summary.beam_data


def test_plastimatch_agrees_on_a_dose_of_its_own_making(program, tmp_path):
    """It makes the dose, writes the RTDOSE, draws the structures and counts the voxels."""

    def plastimatch(*arguments):
        command = [program("plastimatch"), *map(str, arguments)]
        subprocess.run(command, check=True, capture_output=True, cwd=tmp_path)

    voxels = "--dim", "120 120 120", "--origin", "-9.75 -39.75 -19.75", "--spacing", "0.5 0.5 0.5"
    blob = (
        "--gauss-center",
        "21 -10 11",
        "--gauss-std",
        "5 6 5.5",
        "--foreground",
        24,
        "--background",
        0,
    )
    plastimatch("synth", "--pattern", "gauss", *blob, *voxels, "--output", "dose.nrrd")
    plastimatch("convert", "--input-dose-img", "dose.nrrd", "--output-dicom", "dicom")
    (path,) = (tmp_path / "dicom").glob("dose*")
    made = pydicom.dcmread(path)
    drawn = rtstruct([("T", sphere(6, CENTRE, 24)), ("O", sphere(3, (30, -10, 10), 12))])
    drawn.PatientID = made.PatientID
    for roi in drawn.StructureSetROISequence:
        roi.ReferencedFrameOfReferenceUID = made.FrameOfReferenceUID
    source = save(drawn, tmp_path / "rs.dcm")
    plastimatch(
        "convert", "--input", source, *voxels, "--output-prefix", "masks", "--prefix-format", "nrrd"
    )

    gy, target, organ = (
        sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / f"{name}.nrrd"))
        for name in ("dose", "masks/T", "masks/O")
    )
    found = evaluated(made, source, tmp_path)
    covered = (gy[target > 0] >= 12).sum()
    assert found["coverage"] == pytest.approx(covered / target.sum(), abs=0.01)
    assert found["selectivity"] == pytest.approx(covered / (gy >= 12).sum(), abs=0.01)
    assert found["gradient_index"] == pytest.approx((gy >= 6).sum() / (gy >= 12).sum(), rel=0.02)
    assert found["mean_gy:O"] == pytest.approx(gy[organ > 0].mean(), rel=0.02)


@pytest.mark.slow
def test_grids_of_one_plan_are_joined_and_one_alone_has_no_v12(tmp_path):
    centres = np.array([[-20.0, 0, 0], [20, 0, 0]])
    drawn = [(name, sphere(5, centre)) for name, centre in zip("AB", centres, strict=True)]
    source = save(rtstruct(drawn), tmp_path / "rs.dcm")

    def both(points):
        return 72 / np.maximum(np.linalg.norm(points[:, None] - centres, axis=2).min(axis=1), 3)

    for number, centre in enumerate(centres):
        save(rtdose(both, EVEN[12:-12], 14, centre=centre), tmp_path / f"rd{number}.dcm")
    roles = "--structures", source, "--target", "A=12", "--target", "B=12", "--json"
    assert json.loads(invoke("evaluate", tmp_path, *roles).stdout)["v12_cc"] == pytest.approx(
        2 * 0.9048, rel=0.015
    )
    assert json.loads(invoke("evaluate", tmp_path / "rd0.dcm", *roles).stdout)["v12_cc"] is None
    save(rtdose(lambda at: both(at) / 2, EVEN, centre=centres[0]), tmp_path / "beam.dcm")
    assert "not of one plan" in invoke("evaluate", tmp_path, *roles, status=2).stderr


@pytest.mark.slow
def test_an_export_by_series_is_read_as_a_file_a_folder_and_a_zip(structures, tmp_path):
    for name in ("RTDOSE", "RTPLAN"):
        (tmp_path / "export" / name).mkdir(parents=True)
    path = save(dose(step=2), tmp_path / "export/RTDOSE/1.dcm")
    save_rtplan(tmp_path / "export/RTPLAN/1.dcm", [10, 5, 2.5])
    (protocol := tmp_path / "ours.toml").write_text(
        'goals = ["shots <= 2", "V100% >= 50%"]\n[[target]]\nname = "T"\nprescription_gy = 12\n'
    )
    zipped = shutil.make_archive(tmp_path / "zipped", "zip", tmp_path / "export")
    for given in (path, tmp_path / "export", zipped):
        flags = "--structures", structures, "--protocol", protocol, "--json"
        found = json.loads(invoke("evaluate", given, *flags).stdout)
        assert (found["beam_on_min"], found["shots"]) == (17.5, 3)
        assert [score["met"] for score in found["goals"]] == [False, True]


@pytest.mark.slow
def test_a_plan_of_several_fraction_groups_or_of_a_dummy_beam_says_so(structures, tmp_path):
    plan = pydicom.dcmread(path := save_rtplan(tmp_path / "plan", [2, 3]))
    plan.FractionGroupSequence.append(plan.FractionGroupSequence[0])
    save(plan, path)
    found = evaluated(dose(step=2), structures, tmp_path)
    assert (found["beam_on_min"], found["shots"]) == (10, 4)
    assert "2 fraction groups" in found["warnings"][0]
    save_rtplan(path, [1], "10.1.1")
    assert (
        "does not give the minutes" in evaluated(dose(step=2), structures, tmp_path)["warnings"][0]
    )


def test_centigray_that_is_called_gray_is_refused(structures, tmp_path):
    dataset = rtdose(lambda at: 100 * falling(at), EVEN, step=2, centre=CENTRE)
    assert "probably in cGy" in evaluated(dataset, structures, tmp_path, status=2)


@pytest.mark.slow
@pytest.mark.parametrize("swapped", [">u2", ">u4"])
def test_big_endian_is_read_in_either_order_of_its_words(swapped, tmp_path):
    dataset = dose(step=2, bits=32)
    expected = dataset.pixel_array * float(dataset.DoseGridScaling)
    dataset.PixelData = (
        np.frombuffer(dataset.PixelData, "<" + swapped[1:]).astype(swapped).tobytes()
    )
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRBigEndian
    pydicom.dcmwrite(tmp_path / "big.dcm", dataset, enforce_file_format=True)
    assert read_rtdose(tmp_path / "big.dcm").dose.dose_gy == pytest.approx(expected, rel=1e-5)


def test_a_compression_that_cannot_be_decoded_is_not_called_corrupt(
    structures, tmp_path, monkeypatch
):
    monkeypatch.setattr("pydicom.pixels.decoders.base.Decoder.is_available", False)
    dataset = dose(step=2)
    dataset.file_meta.TransferSyntaxUID = pydicom.uid.JPEGLosslessSV1
    dataset.PixelData = pydicom.encaps.encapsulate([bytes(8)] * dataset.NumberOfFrames)
    assert "no decoder for that is installed" in evaluated(dataset, structures, tmp_path, status=2)


def test_v12_counts_a_lesion_that_is_not_named_on_the_doses_own_voxels(tmp_path):
    def dose_at(points):  # 12 Gy at 5 mm from the origin, and at 3 mm from a point 40 mm away.
        near, far = (np.linalg.norm(points - [0, 0, z], axis=1).clip(2) for z in (0, 40))
        return np.maximum(60 / near, 36 / far)

    save(rtdose(dose_at, np.arange(-12, 52, 0.5), 12), tmp_path / "rd.dcm")
    save(rtstruct([("TV", sphere(4))]), tmp_path / "rs.dcm")
    flags = "--structures", tmp_path / "rs.dcm", "--target", "TV=12", "--json"
    found = json.loads(invoke("evaluate", tmp_path / "rd.dcm", *flags).stdout)
    assert found["v12_cc"] == pytest.approx(4 / 3 * np.pi * (5**3 + 3**3) / 1000, rel=0.01)


def test_one_of_a_plans_several_grids_gives_no_v12(tmp_path):
    def dose_at(points):
        near, far = (np.linalg.norm(points - [0, 0, z], axis=1).clip(2) for z in (0, 40))
        return np.maximum(60 / near, 36 / far)

    for z in (0, 40):
        save(rtdose(dose_at, np.arange(-12, 12, 0.5), 12, centre=(0, 0, z)), tmp_path / f"{z}.dcm")
    save(rtstruct([("TV", sphere(4))]), tmp_path / "rs.dcm")
    flags = "--structures", tmp_path / "rs.dcm", "--target", "TV=12", "--json"
    found = json.loads(invoke("evaluate", tmp_path / "0.dcm", *flags).stdout)
    assert (found["v12_cc"], found["coverage"]) == (None, 1)
    assert "and 40.dcm more of it" in " ".join(found["warnings"])
