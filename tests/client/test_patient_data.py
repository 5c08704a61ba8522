"""A result keeps its patient, and no command destroys an input or another's result."""

import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pydicom
import pytest

import isofront
from isofront import InputError, load_result, save_result
from isofront.folder import record
from tests.support.cases import ball, rtstruct, save, sphere
from tests.support.processes import BIN, free_port, inspected, invoke, run

TWO = isofront.Settings(isofront.slider_grid(2))


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    organs = [
        ("Left optic nerve", sphere(2, (9, 0, 0))),
        ("蝸牛 with a long name", sphere(2, (0, 9, 0))),
    ]
    dataset = rtstruct([("T", sphere(3)), *organs])
    return save(dataset, tmp_path_factory.mktemp("patient") / "rs.dcm")


@pytest.fixture(scope="module")
def result(source):
    organs = {structure.name: 8 for structure in isofront.read_structures(source).structures[1:]}
    case = isofront.read_case(source, {"T": 12}, organs)
    return isofront.plan(replace(case, isocentre_count=2, dose_point_count=800), TWO)


@pytest.fixture
def folder(result, tmp_path):
    save_result(result, tmp_path / "result")
    return tmp_path / "result"


@pytest.mark.slow
def test_the_patient_survives_planning_copying_and_saving_in_place(folder, tmp_path):
    save_result(load_result(folder), folder, overwrite=True)
    save_result(load_result(folder), tmp_path / "copy")
    copy = load_result(tmp_path / "copy")
    isofront.export(copy, copy.plans[0], "rtdose", tmp_path / "dose.dcm")
    dose = pydicom.dcmread(tmp_path / "dose.dcm")
    assert (dose.PatientID, dose.FrameOfReferenceUID) == ("PATIENT-4711", "2.25.3")
    assert b"4711" not in (folder / "case.pb").read_bytes() + (folder / "case.bin").read_bytes()


def test_the_patient_does_not_pass_to_other_contours(result, tmp_path):
    case = replace(result.case, targets=[isofront.Target("T", ball(3), 12)], organs=[])
    save_result(replace(result, case=case), tmp_path)
    assert "4711" not in (tmp_path / "manifest.json").read_text()


def test_another_patients_structures_are_refused(result, tmp_path):
    (other := rtstruct([("T", sphere(4))])).PatientID = "OTHER"
    structures = isofront.read_structures(save(other, tmp_path / "other.dcm"))
    with pytest.raises(InputError, match="another PatientID"):
        isofront.export(result, result.plans[0], "rtdose", tmp_path / "d", structures=structures)


def test_undeclared_utf8_in_a_patients_name(tmp_path):
    dataset = rtstruct([("T", sphere(3))])
    del dataset.SpecificCharacterSet
    dataset.PatientName = "Anön".encode()
    found = isofront.read_structures(save(dataset, tmp_path / "f"))
    assert found.source.identity["PatientName"] == "Anön"


def test_a_folder_that_is_being_written_refuses_a_second_writer(result, folder):
    def events():
        with pytest.raises(InputError, match="Another command is writing"):
            save_result(result, folder, overwrite=True)
        yield from (result.formulation, *result.plans[:2])

    record(folder, result.case, result.settings, events(), overwrite=True)
    assert len(load_result(folder).plans) == 2
    assert not (folder / "summary.json").exists()


@pytest.mark.slow
def test_two_refinements_at_once_are_both_kept(folder):
    before = load_result(folder)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda plan_id: run("refine", folder, "--plan", plan_id), (0, 3)))
    after = load_result(folder)
    assert [after.plan(i).iterations > before.plan(i).iterations for i in (0, 3)] == [True, True]


@pytest.mark.slow
def test_of_two_plans_into_one_folder_only_one_succeeds(source, tmp_path):
    command = [
        BIN / "isofront",
        "plan",
        source,
        "--target",
        "T=12",
        "--grid",
        "1",
        "--out",
        tmp_path,
    ]
    racing = [subprocess.Popen(command, stderr=subprocess.PIPE, text=True) for _ in range(2)]
    messages = "".join(process.communicate()[1] for process in racing)
    assert sorted(process.returncode for process in racing) == [0, 2]
    assert "Another command is writing" in messages


@pytest.mark.slow
def test_overwrite_destroys_no_input_and_no_part_of_a_result(source, folder, tmp_path):
    (link := tmp_path / "link").symlink_to(folder / "events.bin")
    moved = shutil.copy(source, tmp_path / "moved")
    for victim in (source, moved, folder / "case.pb", folder / "plans.csv", link):
        before = victim.read_bytes()
        invoke(
            "export",
            folder,
            "--plan",
            0,
            "--format",
            "dvh",
            "--out",
            victim,
            "--overwrite",
            status=2,
        )
        invoke("inspect", source, "--case-file", victim, "--overwrite", status=2)
        assert victim.read_bytes() == before
    for _ in range(2):
        out = folder / "dose.dcm"
        invoke("export", folder, "--plan", 0, "--format", "rtdose", "--out", out, "--overwrite")


def test_an_export_does_not_replace_the_case_file(source, result, tmp_path):
    (path := tmp_path / "case.toml").write_text(f"structures = '{source}'")
    planned = replace(result, case=isofront.read_case(path, {"T": 12}))
    with pytest.raises(InputError, match="is input data"):
        isofront.export(planned, planned.plans[0], "mps", path, overwrite=True)


def test_an_interrupted_result_says_so(result, tmp_path):
    save_result(
        replace(result, plans=result.plans[:3], summary=None), folder := tmp_path / "result"
    )
    export = "--plan", 0, "--format", "mps", "--out", tmp_path / "a.mps"
    for done in (invoke("select", folder, "coverage >= 50 %"), invoke("export", folder, *export)):
        assert "unfinished, with 3 of 4 plans" in done.stderr


def test_another_programs_manifest_is_no_result(result, tmp_path):
    (tmp_path / "manifest.json").write_text(mine := '{"name": "web app", "format_version": 1}')
    with pytest.raises(InputError, match="holds other files"):
        save_result(result, tmp_path, overwrite=True)
    assert (tmp_path / "manifest.json").read_text() == mine


def test_the_table_fits_80_columns_with_two_organs(result, tmp_path, monkeypatch):
    monkeypatch.setattr("isofront.cli.output.console.width", 80)
    plan = replace(result.plans[0], plan_id=16_383, status=isofront.Status.NOT_CONVERGED)
    save_result(replace(result, plans=[plan]), tmp_path)
    lines = invoke("select", tmp_path, "gi <= 9").stdout.splitlines()
    assert lines[0] == "Goals: gradient index ≤ 9."
    assert lines[4].split()[:3] == ["16383!", "0.00", "0.00"]
    assert len(lines[4].split()) == 10
    assert len(lines) == 6


@pytest.mark.slow
def test_names_that_the_terminal_cannot_show_are_spelt_out(source):
    done = run(
        "inspect", source, env=os.environ | {"PYTHONIOENCODING": "latin-1"}, encoding="latin-1"
    )
    assert r"\u8778\u725b" in done.stdout


def test_a_mistake_in_the_geometry_is_refused_before_any_service(tmp_path):
    path = save(rtstruct([("T", sphere(3)), ("Skull", sphere(50, (200, 0, 0)))]), tmp_path / "f")
    arguments = (
        "--target",
        "T=12",
        "--server",
        f"127.0.0.1:{free_port()}",
        "--out",
        tmp_path / "out",
    )
    assert "outside the skull" in invoke("plan", path, *arguments, status=2).stderr
    assert "outside the skull" in inspected(path, "--target", "T=12")[1]
