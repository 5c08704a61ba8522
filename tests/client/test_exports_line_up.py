"""The files of one result belong together and to their images, and harm no file of the user's."""

import json
import subprocess
import sys

import numpy as np
import pydicom
import pytest

import isofront
from isofront.exports import exporter
from isofront.exports.dicom.common import study_of
from isofront.exports.dicom.rtstruct import rtstruct as written_rtstruct
from isofront.folder import record
from isofront.scratch import PREFIX, Scratch
from tests.support.cases import ball, item, rtstruct, save, sphere
from tests.support.images import CENTRE, ball_series, save_series
from tests.support.processes import invoke


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """A result of contours with no DICOM identity, whose last plan is one shot."""
    folder = tmp_path_factory.mktemp("lined-up") / "result"
    case = isofront.Case([isofront.Target("TV", ball(4.5), 18)])
    isofront.save_result(isofront.plan(case, isofront.Settings(front=1)), folder)
    invoke("solve", folder, "shots <= 1")
    return folder


def export(result, form, out, *flags, status=0):
    invoke("export", result, "--plan", 1, "--format", form, "--out", out, *flags, status=status)
    return out


@pytest.mark.slow
def test_all_exports_share_a_study_and_a_dose_alone_says_that_it_has_no_plan(result, tmp_path):
    doses = [pydicom.dcmread(export(result, form, tmp_path / form)) for form in ("rtdose", "bed")]
    folder = map(pydicom.dcmread, export(result, "dicom", tmp_path / "plan").iterdir())
    assert (
        len({(each.StudyInstanceUID, each.FrameOfReferenceUID) for each in (*doses, *folder)}) == 1
    )
    for dose in doses:
        assert "ReferencedRTPlanSequence" not in dose
        assert dose.DoseSummationType == "PLAN_OVERVIEW"
        assert (
            dose.PlanOverviewSequence[0].PrescriptionOverviewSequence[0].TotalPrescriptionDose == 18
        )


@pytest.mark.parametrize("has_images", [True, False])
def test_a_margin_lies_on_the_images_that_it_refers_to(tmp_path, has_images):
    images = ball_series()
    heights = {image.SOPInstanceUID: image.ImagePositionPatient[2] for image in images}
    dataset = rtstruct([("GTV", sphere(5, CENTRE, planes=10))])
    references = {
        z: item(ReferencedSOPClassUID=images[0].SOPClassUID, ReferencedSOPInstanceUID=uid)
        for uid, z in heights.items()
    }
    for contour in dataset.ROIContourSequence[0].ContourSequence:
        contour.ContourImageSequence = [references[contour.ContourData[2]]]
    series = item(SeriesInstanceUID="2.25.9", ContourImageSequence=list(references.values()))
    study = item(ReferencedSOPInstanceUID="2.25.2", RTReferencedSeriesSequence=[series])
    dataset.ReferencedFrameOfReferenceSequence = [item(RTReferencedStudySequence=[study])]
    save(dataset, tmp_path / "rs.dcm")
    save_series(tmp_path, "mr", images if has_images else [])
    case = isofront.read_case(tmp_path, {"PTV": 18}, define="PTV = GTV + 2 mm")
    found = written_rtstruct(case, study_of(case))
    (study,) = found.ReferencedFrameOfReferenceSequence[0].RTReferencedStudySequence
    (series,) = study.RTReferencedSeriesSequence
    assert (series.SeriesInstanceUID, len(series.ContourImageSequence)) == ("2.25.9", len(images))
    contours = found.ROIContourSequence[0].ContourSequence
    assert {float(contour.ContourData[2]) for contour in contours} <= set(heights.values())
    referring = [contour for contour in contours if "ContourImageSequence" in contour]
    assert len(referring) == (len(contours) if has_images else 10)
    for contour in referring:
        uid = contour.ContourImageSequence[0].ReferencedSOPInstanceUID
        assert heights[uid] == contour.ContourData[2]
    back = isofront.read_structures(save(found, tmp_path / "back.dcm"))["PTV"]
    assert back.volume_cc == pytest.approx(4 / 3 * np.pi * 0.7**3, rel=0.03)


def test_long_names_stay_apart():
    targets = [isofront.Target(f"{'é' * 40}{n}", ball(3, (9 * n, 0, 0)), 18) for n in range(3)]
    case = isofront.Case(targets)
    names = [roi.ROIName for roi in written_rtstruct(case, study_of(case)).StructureSetROISequence]
    assert len(set(names)) == 3
    assert max(len(name.encode()) for name in names) <= 64


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "out", "arrives", "status"),
    [
        ("dicom", "plan", "plan/notes.txt", 0),
        ("dicom", "plan", "plan/RTDOSE.dcm", 2),
        ("shots", "shots.csv", "shots.csv", 2),
    ],
)
def test_a_file_that_is_saved_during_the_search_stays(
    result, tmp_path, monkeypatch, form, out, arrives, status
):
    search = exporter.delivered_here

    def saving_meanwhile(sequencer):
        (tmp_path / arrives).parent.mkdir(exist_ok=True)
        (tmp_path / arrives).write_text("mine")
        return search(sequencer)

    monkeypatch.setattr(exporter, "delivered_here", saving_meanwhile)
    export(result, form, tmp_path / out, status=status)
    assert (tmp_path / arrives).read_text() == "mine"
    assert (tmp_path / "plan/RTPLAN.dcm").exists() == (status == 0)
    assert not list(tmp_path.glob(".*"))


def test_a_table_that_is_saved_into_a_running_jobs_folder_is_kept(small_result, tmp_path):
    def events():
        yield small_result.formulation
        (tmp_path / "plans.csv").write_text("mine")
        yield from (*small_result.plans, small_result.summary)

    record(tmp_path, small_result.case, small_result.settings, events(), overwrite=False)
    assert (tmp_path / "plans (yours 1).csv").read_text() == "mine"


def test_only_the_working_folders_of_killed_commands_are_cleared(tmp_path):
    program = "import os, pathlib, isofront.scratch as s; kept = s.Scratch(pathlib.Path())"
    with Scratch(tmp_path) as living:
        subprocess.run([sys.executable, "-c", f"{program}; os._exit(0)"], cwd=tmp_path, check=True)
        assert len(list(tmp_path.glob(f"{PREFIX}*"))) == 2
        Scratch(tmp_path).erase()
        assert list(tmp_path.iterdir()) == [living.folder.parent]


@pytest.mark.slow
def test_a_listed_number_of_shots_is_what_is_exported(result, tmp_path):
    listed = invoke("shots", result, "--plan", 1, "--max-shots", 3, "--json").stdout
    count = json.loads(listed)[-1]["shots"]
    path = export(result, "shots", tmp_path / "shots.csv", "--max-shots", count)
    assert len(path.read_text().splitlines()) - 1 == count > 1
