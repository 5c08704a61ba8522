"""The DICOM folder, as dciodvfy, Plastimatch and `evaluate` read it; and the sheet of shots."""

import csv
import json
import re
import subprocess

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk

import isofront
from isofront_planning.dose import Shot
from tests.support.cases import dose_of, rtstruct, save, sphere
from tests.support.processes import invoke

pytestmark = pytest.mark.slow

ROLES = "--target", "PTV=18", "--oar", "Nerve=12"


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """A folder with the input, a result with a defined target in two fractions, and its exports."""
    folder = tmp_path_factory.mktemp("dicom")
    drawn = [("GTV", sphere(4)), ("Nerve", sphere(3, (0, 11, 0))), ("Skull", sphere(70))]
    source = save(rtstruct(drawn), folder / "in.dcm")
    given = "--define", "PTV = GTV + 1 mm", *ROLES, "--fractions", 2, "--gamma-angle", 110
    invoke("plan", source, *given, "--front", 1, "--out", folder / "result")
    invoke("solve", folder / "result", "coverage >= 97 %, shots <= 3")
    for form, name in (("dicom", "plan"), ("shots", "shots.csv")):
        invoke("export", folder / "result", "--plan", 1, "--format", form, "--out", folder / name)
    return folder


def read(folder):
    return (pydicom.dcmread(folder / f"{name}.dcm") for name in ("RTSTRUCT", "RTPLAN", "RTDOSE"))


def test_dciodvfy_finds_no_error_and_the_files_refer_to_each_other(exported, program):
    for path in (exported / "plan").iterdir():
        report = subprocess.run([program("dciodvfy"), path], capture_output=True, text=True).stderr
        assert re.search("^RT(Dose|Plan|StructureSet)", report, re.MULTILINE)
        assert "Error" not in report, report
    structures, plan, dose = read(exported / "plan")
    assert dose.ReferencedRTPlanSequence[0].ReferencedSOPInstanceUID == plan.SOPInstanceUID
    referred = plan.ReferencedStructureSetSequence[0].ReferencedSOPInstanceUID
    assert referred == structures.SOPInstanceUID
    assert {each.FrameOfReferenceUID for each in (structures, plan, dose)} == {"2.25.3"}
    assert (plan.ApprovalStatus, plan.PlanIntent) == ("UNAPPROVED", "RESEARCH")


def test_the_plan_holds_the_shots_of_the_list(exported):
    _, plan, _ = read(exported / "plan")
    rows = list(csv.DictReader((exported / "shots.csv").read_text(encoding="utf-8").splitlines()))
    (group,) = plan.FractionGroupSequence
    assert group.NumberOfFractionsPlanned == 2
    assert plan.PatientSetupSequence[0].FixationDeviceSequence[0].FixationDevicePitchAngle == 110
    skull = isofront.load_result(exported / "result").case.skull
    for row, beam, timed in zip(rows, plan.BeamSequence, group.ReferencedBeamSequence, strict=True):
        start = beam.ControlPointSequence[0]
        sectors = tuple(map(int, beam.BeamDescription.partition(":")[2].split()))
        assert sectors == tuple(int(row[f"sector_{n}"]) for n in range(1, 9))
        assert start.IsocenterPosition == [float(row[f"{axis}_mm"]) for axis in "xyz"]
        assert 60 * timed.BeamMeterset == pytest.approx(float(row["seconds"]), abs=1e-3)
        focus = np.array([start.IsocenterPosition], float)
        minute = Shot(0, sectors, 60, tuple(focus[0]))
        expected = dose_of([minute], focus, skull=skull, gamma_angle_deg=110)[0]
        assert start.DoseRateSet == pytest.approx(expected, rel=1e-4)


def test_evaluate_reads_back_the_shots_minutes_and_metrics(exported):
    folder = exported / "plan"
    found = json.loads(invoke("evaluate", folder, "--structures", folder, *ROLES, "--json").stdout)
    plan = isofront.load_result(exported / "result").plan(1)
    assert found["shots"] == len(plan.shots)
    assert found["beam_on_min"] == pytest.approx(plan.metrics.beam_on_min, abs=1e-4)
    for name, value in plan.metrics.columns().items():
        assert found[name] == pytest.approx(value, rel=0.015), name


def test_plastimatch_loads_the_folder_whole(exported, program, tmp_path):
    outputs = "--output-dose-img", tmp_path / "dose.nrrd", "--output-prefix", tmp_path / "masks"
    grid = "--origin", "-8 -8 -7.875", "--spacing", "0.25 0.25 0.25", "--dim", "64 64 64"
    command = program("plastimatch"), "convert", "--input", exported / "plan", *outputs, *grid
    subprocess.run(command, check=True, capture_output=True)
    dose, mask = (sitk.ReadImage(tmp_path / name) for name in ("dose.nrrd", "masks/PTV.mha"))
    inside_gy = sitk.GetArrayFromImage(sitk.Resample(dose, mask))[sitk.GetArrayFromImage(mask) > 0]
    expected = isofront.load_result(exported / "result").plan(1).metrics.structure("PTV")
    assert inside_gy.mean() == pytest.approx(expected.mean_gy, rel=0.02)
    assert len(inside_gy) * 0.25**3 / 1000 == pytest.approx(expected.volume_cc, rel=0.05)


def test_an_inputs_own_structure_set_is_referred_to_and_not_written(exported, tmp_path):
    case = isofront.read_case(exported / "in.dcm", points={"GTV": 80})
    for wanted, names in ((case, 3), (isofront.read_case(exported / "in.dcm", {"GTV": 12}), 2)):
        result = isofront.plan(wanted, isofront.Settings(front=1))
        solved = isofront.solve(result, "shots <= 1").plan
        isofront.export(result, solved, "dicom", tmp_path / "plan", overwrite=True)
        assert len(list((tmp_path / "plan").iterdir())) == names
    plan = pydicom.dcmread(tmp_path / "plan/RTPLAN.dcm")
    assert plan.ReferencedStructureSetSequence[0].ReferencedSOPInstanceUID == "2.25.1"
    assert [path.name for path in tmp_path.iterdir()] == ["plan"]


@pytest.mark.parametrize(
    ("out", "flags", "cause"),
    [
        ("plan", [], "pass --overwrite"),
        (".", ["--overwrite"], "holds other files"),
        ("in.dcm", ["--overwrite"], "is a file"),
        ("result/stored-shots", [], "part of the result"),
    ],
)
def test_nothing_else_is_replaced(exported, out, flags, cause):
    asked = "--plan", 1, "--format", "dicom", "--out", exported / out, *flags
    assert cause in invoke("export", exported / "result", *asked, status=2).stderr


def test_the_reports_sheet_has_leksell_coordinates_minutes_and_sectors(exported, tmp_path):
    (frame := tmp_path / "frame.toml").write_text(
        "matrix = [[1, 0, 0, 100], [0, -1, 0, 110], [0, 0, -1, 120]]"
    )
    asked = "--plan", 1, "--format", "report", "--leksell", frame, "--out", tmp_path / "r.html"
    invoke("export", exported / "result", *asked)
    sheet = (tmp_path / "r.html").read_text(encoding="utf-8").partition("Shots to type in")[2]
    shots = isofront.load_result(exported / "result").plan(1).shots
    for shot, row in zip(shots, re.findall("<tr><td>.*?</tr>", sheet), strict=True):
        x, y, z = shot.position_mm
        typed = [f"{100 + x:.1f}", f"{110 - y:.1f}", f"{120 - z:.1f}"]
        cells = re.findall("<td>([^<]*)</td>", row)
        assert (cells[1:4], cells[-1]) == (typed, f"{shot.seconds / 60:.2f}")
        assert re.findall(">(\\w+)</text>", row) == [str(mm or "B") for mm in shot.collimators_mm]
