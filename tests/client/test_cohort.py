"""Many patients to one protocol."""

import csv
import shutil
import subprocess

import numpy as np
import pydicom
import pytest

import isofront
from isofront.cohort.patients import find_patients
from isofront.cohort.rows import clinic_columns
from isofront.cohort.workers import planned
from isofront.readers.protocols import ProtocolFile
from isofront.readers.toml_files import parse_toml
from tests.support.cases import item, rtstruct, save, sphere
from tests.support.doses import rtdose, save_rtplan
from tests.support.images import distances, grid_affine, write_nifti
from tests.support.processes import BIN, Gateway, alive, eventually, family, invoke

PROTOCOL = """
goals = ["coverage >= 95 %", "shots <= 2"]
[[target]]
name = "TV"
prescription_gy = 12
"""


def patient(path, radius=3.0, name="TV", patient_id="A"):
    path.parent.mkdir(parents=True, exist_ok=True)
    dataset = rtstruct([(name, sphere(radius))])
    dataset.PatientID = patient_id
    return save(dataset, path)


def clinic_dose(path, patient_id="A"):
    """12 Gy at 4 mm from the centre, and 6 Gy at 8 mm."""
    path.parent.mkdir(parents=True, exist_ok=True)
    heights = np.arange(-14, 14.1, 0.5)
    dataset = rtdose(lambda at: 48 / np.maximum(np.linalg.norm(at, axis=1), 2), heights, 14)
    dataset.PatientID = patient_id
    return save(dataset, path)


def command(folder, out="out", *more):
    (folder / "protocol.toml").write_text(PROTOCOL)
    flags = "--protocol", folder / "protocol.toml", "--out", folder / out, "--front", 2
    return "cohort", folder / "in", *flags, *more


def table(out):
    with (out / "cohort.csv").open(encoding="utf-8", newline="") as file:
        return {row["patient"]: row for row in csv.DictReader(file)}


def divided(folder, out=None):
    protocol = parse_toml(PROTOCOL, "", ProtocolFile, "")
    return {each.name: each for each in find_patients(folder, out, protocol)[0]}


def mask(path, shift=(0, 0, 0)):
    path.parent.mkdir(parents=True, exist_ok=True)
    affine = grid_affine()
    affine[:3, 3] += shift
    return write_nifti(path, distances(grid_affine()) < 3, affine)


def course(folder, number, structures_uid):
    """A dose and its plan, each in a folder of its own."""
    dose = pydicom.dcmread(dose_path := clinic_dose(folder / f"dose {number}/1.dcm"))
    dose.ReferencedRTPlanSequence[0].ReferencedSOPInstanceUID = f"2.25.5{number}"
    save(dose, dose_path)
    (folder / f"plan {number}").mkdir()
    plan = pydicom.dcmread(plan_path := save_rtplan(folder / f"plan {number}/1.dcm", [number]))
    plan.SOPInstanceUID = f"2.25.5{number}"
    plan.ReferencedStructureSetSequence = [item(ReferencedSOPInstanceUID=structures_uid)]
    return dose_path, save(plan, plan_path)


def test_doses_go_to_the_structures_that_their_plans_refer_to(tmp_path):
    expected = {}
    for number in (1, 2):
        path = patient(tmp_path / f"p/structures {number}/1.dcm")
        dataset = pydicom.dcmread(path)
        dataset.SOPInstanceUID = f"2.25.10{number}"
        save(dataset, path)
        expected[f"p/structures {number}/1.dcm"] = course(
            tmp_path / "p", number, f"2.25.10{number}"
        )
    patient(tmp_path / "q/rs.dcm")
    earlier, _ = course(tmp_path / "q", 3, "2.25.999")
    found = divided(tmp_path)
    assert {name: found[name].plan_files for name in expected} == expected
    assert earlier not in found["q/rs.dcm"].plan_files
    assert found["q/rs.dcm"].other_doses == [earlier]


def test_masks_are_divided_by_their_grids_and_links_are_followed(tmp_path):
    for number in (1, 2):
        mask(tmp_path / f"in/labels/TV_{number}.nii", (number * 3.3, 0, 0))
        mask(tmp_path / f"in/lesions/TV_{number}.nii")
        mask(tmp_path / f"in/site/p{number}/{'TV' if number == 1 else 'Lump'}.nii")
    mask(tmp_path / "in/apart/drawn/TV.nii")
    mask(tmp_path / "in/apart/atlas/Chiasm.nii", (2.5, 0, 0))
    patient(tmp_path / "elsewhere/rs.dcm")
    (tmp_path / "in/linked").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "in/apart/loop").symlink_to(tmp_path / "in")
    counts = {name: len(each.structure_files) for name, each in divided(tmp_path / "in").items()}
    assert counts == {
        "apart": 2, "labels/TV_1.nii": 1, "labels/TV_2.nii": 1, "lesions": 2, "linked/rs.dcm": 1,
        "site/p1": 1, "site/p2": 1,
    }  # fmt: skip
    said = invoke(*command(tmp_path), "--dry-run").stdout
    assert "apart: 2 mask(s), by their grids" in said
    assert "lesions: 2 mask(s), by their folder" in said
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_study_keeps_its_protocol_and_its_rows_and_marks_what_is_old(tmp_path, monkeypatch):
    patient(tmp_path / "in/a.dcm")
    arguments = command(tmp_path)

    def saving_meanwhile(*given):
        (tmp_path / "protocol.toml").write_text(PROTOCOL.replace("12", "30"))
        return planned(*given)

    monkeypatch.setattr("isofront.cohort.run.planned", saving_meanwhile)
    invoke(*arguments)
    monkeypatch.undo()
    row = table(out := tmp_path / "out")["a.dcm"]
    assert (row["prescription_gy"], "'TV' (target at 12 Gy)" in row["inventory"]) == ("12", True)
    invoke(*command(tmp_path), "--dose-rate", 310, "--overwrite", status=2)
    assert (out / "a.dcm/cohort-row.json").exists()
    patient(tmp_path / "in/a.dcm", name="Lump")
    invoke(*command(tmp_path))
    assert "from an earlier run" in table(out)["a.dcm"]["error"]
    assert "out of date" in isofront.load_result(out / "a.dcm").summary.warnings[0]


@pytest.mark.parametrize(("limit", "met"), [("max <= 4 Gy", 0), ("mean <= 9 Gy", None)])
def test_a_clinics_dose_meets_no_limit_that_its_grid_does_not_show(tmp_path, limit, met):
    (tmp_path / "p").mkdir()
    drawn = [("TV", sphere(3)), ("Stem", sphere(10, (0, 18, 0)))]
    source = save(rtstruct(drawn), tmp_path / "p/rs.dcm")
    clinic_dose(tmp_path / "p/rd.dcm", "PATIENT-4711")
    case = isofront.read_case(source, {"TV": 12}, require=f"Stem {limit}")
    assert clinic_columns(divided(tmp_path)["p/rs.dcm"], case)["clinic_met"] == met


def test_patients_are_found_in_each_usual_layout(tmp_path):
    patient(tmp_path / "flat/one.dcm")
    patient(tmp_path / "flat/two", 4, patient_id="B")
    dose = clinic_dose(tmp_path / "flat/dose.dcm", "B")
    patient(tmp_path / "export/series 1/rs.dcm")
    patient(tmp_path / "export/series 2/copy.dcm")
    by_series = clinic_dose(tmp_path / "export/series 3/rd.dcm")
    (tmp_path / "masks").mkdir()
    for name in ("masks/GTV.nrrd", "masks/Brainstem.nrrd", "alone.nrrd"):
        (tmp_path / name).write_text("NRRD0004\n")
    for name in ("export/broken.dcm", "sent.zip", "notes.txt", "._one.dcm"):
        (tmp_path / name).write_text("no patient")
    patient(tmp_path / "out/old.dcm")
    found = divided(tmp_path, tmp_path / "out")
    assert list(found) == [
        "alone.nrrd", "export/broken.dcm", "export/series 1/rs.dcm", "flat/one.dcm", "flat/two",
        "masks", "sent.zip",
    ]  # fmt: skip
    assert [found[name].plan_files for name in ("flat/one.dcm", "flat/two")] == [(), (dose,)]
    assert found["export/series 1/rs.dcm"].source == tmp_path / "export"
    assert found["export/series 1/rs.dcm"].plan_files == (by_series,)


@pytest.mark.slow
def test_each_patient_gets_a_row_and_a_bad_one_stops_no_other(tmp_path):
    whole = patient(tmp_path / "in/=treated/rs.dcm")
    clinic_dose(tmp_path / "in/=treated/dose/rd.dcm")
    save_rtplan(tmp_path / "in/=treated/rp.dcm", [7.5, 2.5])
    (tmp_path / "in/cut.dcm").write_bytes(whole.read_bytes()[:3000])
    patient(tmp_path / "in/unnamed.dcm", name="Lump", patient_id="C")
    invoke(*command(tmp_path))
    rows = table(out := tmp_path / "out")
    assert "truncated or corrupt" in rows["cut.dcm"]["error"]
    assert "'Lump'" in rows["unnamed.dcm"]["error"]
    row = rows["'=treated/rs.dcm"]
    assert (row["met"], row["error"]) == ("1", "")
    assert "no skull" in row["warnings"]
    with (out / "=treated/rs.dcm/plans.csv").open(newline="") as file:
        *_, solved = csv.DictReader(file)
    assert solved.items() <= row.items()
    assert float(row["clinic_paddick"]) == pytest.approx((3 / 4) ** 3, rel=0.03)
    assert float(row["clinic_gradient_index"]) == pytest.approx(8, rel=0.03)
    assert (row["clinic_shots"], row["clinic_beam_on_min"], row["clinic_met"]) == ("2", "10.0", "1")
    assert (out / "cohort.png").read_bytes().startswith(b"\x89PNG")
    assert "another protocol" in invoke(*command(tmp_path), "--front", 3, status=2).stderr


@pytest.mark.slow
def test_a_second_run_goes_on_after_a_kill_and_plans_only_what_is_new(tmp_path):
    for number in range(3):
        patient(tmp_path / f"in/{number}.dcm", 2 + number / 4)
    arguments = command(tmp_path, "out", "--workers", 1)
    first = subprocess.Popen([BIN / "isofront", *map(str, arguments)], stdout=subprocess.DEVNULL)
    eventually((tmp_path / "out/cohort.csv").exists, 120)
    processes = family(first)
    first.kill()
    first.wait()
    eventually(lambda: not alive(processes))
    done = [tmp_path / "out" / name / "events.bin" for name in table(tmp_path / "out")]
    assert len(done) < 3
    written = [path.stat().st_mtime_ns for path in done]
    invoke(*arguments)
    assert [row["met"] for row in table(tmp_path / "out").values()] == ["1"] * 3
    assert [path.stat().st_mtime_ns for path in done] == written

    before = table(tmp_path / "out")
    shutil.copy(tmp_path / "in/2.dcm", tmp_path / "in/0.dcm")
    invoke(*arguments)
    after = table(tmp_path / "out")
    assert after["0.dcm"]["v12_cc"] == before["2.dcm"]["v12_cc"] != before["0.dcm"]["v12_cc"]
    assert after["1.dcm"] == before["1.dcm"]


@pytest.mark.starts_ray
def test_a_gateway_plans_a_cohort_and_keeps_nothing_of_it(tmp_path):
    patient(tmp_path / "in/0.dcm")
    with Gateway(tmp_path, "--workers", "1") as gateway, gateway.client() as client:
        invoke(*command(tmp_path, "out", "--server", gateway.address))
        assert client.jobs() == []
    (row,) = table(tmp_path / "out").values()
    plan = isofront.load_result(tmp_path / "out/0.dcm").plan(int(row["plan_id"]))
    assert (row["met"], row["shots"]) == ("1", str(len(plan.shots)))


def test_what_no_patient_could_be_planned_with_is_refused_at_once(tmp_path):
    assert "not a folder" in invoke(*command(tmp_path), status=2).stderr
    patient(tmp_path / "in/0.dcm")
    assert "holds other files" in invoke(*command(tmp_path, "in"), status=2).stderr
    arguments = command(tmp_path)
    (tmp_path / "protocol.toml").write_text(PROTOCOL.replace("goals =", "require ="))
    assert "no goals" in invoke(*arguments, status=2).stderr
