"""The result folder and the exports."""

import csv
import json
import shutil
import subprocess

import highspy
import numpy as np
import pydicom
import pytest

import isofront
from isofront import InputError, load_result, save_result
from tests.support.processes import run


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_result_loads_back_whole(small_result, tmp_path):
    save_result(small_result, tmp_path)
    loaded = load_result(tmp_path)
    assert (loaded.summary, loaded.settings) == (small_result.summary, small_result.settings)
    np.testing.assert_array_equal(
        loaded.case.skull.outlines_mm, small_result.case.skull.outlines_mm
    )
    for plan, original in zip(loaded.plans, small_result.plans, strict=True):
        np.testing.assert_array_equal(plan.times_min, original.times_min)
        assert (plan.metrics.columns(), plan.gap, plan.status) == (
            original.metrics.columns(),
            original.gap,
            original.status,
        )


@pytest.mark.slow
def test_a_result_is_never_overwritten_unasked(small_result, tmp_path):
    save_result(small_result, folder := tmp_path / "result")
    (folder / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        save_result(small_result, folder)
    with pytest.raises(InputError, match="holds other files"):
        save_result(small_result, tmp_path, overwrite=True)
    save_result(small_result, folder, overwrite=True)
    assert (folder / "notes.txt").read_text() == "mine"


def test_a_damaged_or_newer_folder_is_refused(small_result, tmp_path):
    save_result(small_result, tmp_path)
    (tmp_path / "events.bin").write_bytes((tmp_path / "events.bin").read_bytes()[:-3000])
    with pytest.raises(InputError, match="damaged"):
        load_result(tmp_path)
    (tmp_path / "summary.json").unlink()  # As while it is being written.
    assert 0 < len(load_result(tmp_path).plans) < 25
    (tmp_path / "manifest.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match="newer isofront"):
        load_result(tmp_path)


@pytest.mark.slow
def test_the_mps_has_the_plans_optimum(small_result, tmp_path):
    save_result(small_result, tmp_path / "result")
    run(
        "export",
        tmp_path / "result",
        "--plan",
        7,
        "--format",
        "mps",
        "--out",
        tmp_path / "plan.mps",
    )
    highs = highspy.Highs()
    highs.readModel(str(tmp_path / "plan.mps"))
    highs.run()
    plan = small_result.plan(7)
    assert (
        plan.lower_bound
        <= highs.getObjectiveValue()
        <= plan.objective * (1 + 1e-6)
        <= 1.01 * highs.getObjectiveValue()
    )


@pytest.mark.slow
def test_select_refine_and_export_from_the_command_line(small_result, tmp_path):
    save_result(small_result, folder := tmp_path / "result")
    best = isofront.select(small_result.plans, "coverage >= 0.97").best_id
    assert f"Plan {best} is the best" in run("select", folder, "coverage >= 0.97").stdout
    run("refine", folder, "--plan", 3)
    assert float(rows(folder / "plans.csv")[3]["gap"]) == load_result(folder).plan(3).gap <= 0.002
    done = run(
        "export",
        folder,
        "--sliders",
        0.3,
        0.6,
        "--format",
        "shots",
        "--out",
        tmp_path / "shots.csv",
    )
    shots = rows(tmp_path / "shots.csv")
    assert "Deliverable" in done.stdout
    assert list(shots[0])[:13] == [
        "shot",
        "x_mm",
        "y_mm",
        "z_mm",
        "seconds",
        *(f"sector_{n}" for n in range(1, 9)),
    ]
    assert {shot[f"sector_{n}"] for shot in shots for n in range(1, 9)} <= {"0", "4", "8", "16"}
    assert min(float(shot["seconds"]) for shot in shots) >= 5.5
    assert "not a medical device" in shots[0]["notice"]


@pytest.fixture(scope="module")
def rtdose(real_folder, tmp_path_factory):
    path = tmp_path_factory.mktemp("rtdose") / "dose.dcm"
    done = run("export", real_folder, "--plan", 40, "--format", "rtdose", "--out", path)
    delivered = {
        line[:22].strip(): line.split()[-1] for line in done.stdout.splitlines() if line.strip()
    }
    return path, delivered


def test_the_rtdose_is_valid_and_in_the_inputs_frame(rtdose, data, program):
    report = subprocess.run([program("dciodvfy"), rtdose[0]], capture_output=True, text=True).stderr
    assert "RTDose" in report
    assert "Error" not in report, report
    dose = pydicom.dcmread(rtdose[0])
    structures = pydicom.dcmread(data / "gammaplan/VS-SEG-001.dcm")
    assert (
        dose.FrameOfReferenceUID
        == structures.StructureSetROISequence[0].ReferencedFrameOfReferenceUID
    )
    assert (dose.PatientID, dose.StudyInstanceUID) == (
        structures.PatientID,
        structures.StudyInstanceUID,
    )


def test_plastimatch_finds_our_metrics_in_the_rtdose(rtdose, data, program, tmp_path):
    import SimpleITK as sitk

    def plastimatch(*arguments):
        subprocess.run(
            [program("plastimatch"), "convert", *map(str, arguments)],
            check=True,
            capture_output=True,
        )

    (tmp_path / "dose").mkdir()
    shutil.copy(rtdose[0], tmp_path / "dose")
    plastimatch("--input", tmp_path / "dose", "--output-dose-img", tmp_path / "dose.nrrd")
    dose = sitk.ReadImage(tmp_path / "dose.nrrd")
    structures = data / "gammaplan/VS-SEG-001.dcm"
    delivered = rtdose[1]

    # Plastimatch fills contours without blending them, so its grid is laid on the contours' planes.
    outlines = isofront.read_structures(structures)["TV"].contours.outlines_mm
    planes = np.unique([outline[0, 2].round(2) for outline in outlines])
    gap = np.diff(planes).mean()
    x, y, _ = dose.GetOrigin()
    size = [int(n * s / 0.1) for n, s in zip(dose.GetSize()[:2], dose.GetSpacing(), strict=False)]
    grid = [
        "--origin",
        f"{x} {y} {planes[0] - 4 * gap}",
        "--spacing",
        f"0.1 0.1 {gap}",
        "--dim",
        f"{size[0]} {size[1]} {len(planes) + 8}",
    ]
    plastimatch(
        "--input",
        structures,
        *grid,
        "--output-prefix",
        tmp_path / "masks",
        "--prefix-format",
        "nrrd",
    )

    def doses(name, rise_mm=0.0):
        mask = sitk.ReadImage(tmp_path / f"masks/{name}.nrrd")
        moved = sitk.Resample(dose, mask, sitk.TranslationTransform(3, (0, 0, rise_mm)))
        return sitk.GetArrayFromImage(moved)[sitk.GetArrayFromImage(mask) > 0]

    assert (doses("TV") >= 12).mean() == pytest.approx(float(delivered["Coverage"]), abs=0.01)
    # A maximum may lie anywhere in a contour's slab, and not only on its plane.
    by_height = [doses("Cochlea", part * gap).max() for part in (-0.5, 0, 0.5)]
    assert max(by_height) == pytest.approx(float(delivered["Cochlea max (Gy)"]), rel=0.03)
