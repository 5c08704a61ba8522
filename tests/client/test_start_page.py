"""From a dropped export to a DICOM plan, in a browser."""

import http.client
import json
import os
import re
import shlex
import signal
import subprocess
import tempfile
import zipfile
from contextlib import chdir

import numpy as np
import pydicom
import pytest
from playwright.sync_api import expect

import isofront
from benchmarks.navigator import serving
from isofront.cli.placement import MachinePlanner
from isofront.navigator.start.page import StartPage
from isofront.planners import GatewayPlanner
from isofront.scratch import PREFIX
from tests.support.browser import drop_on, opened
from tests.support.cases import rtstruct, save, sphere
from tests.support.images import CENTRE, ball_series, save_series
from tests.support.processes import BIN, Gateway, eventually, invoke

SCRIPT = "<img src=x onerror=console.error(1)>"


def drop(page, path):
    expect(page.locator("#limit")).to_contain_text("2 GiB")
    drop_on(page, path)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The temporary folder of the page's process."""
    (folder := tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def server(tmp_path, scratch):
    with serving(StartPage(tmp_path / "results", MachinePlanner())) as running:
        yield running
    assert not list(scratch.glob("*isofront-*"))


def post(server, question, body=b"{}", **headers):
    connection = http.client.HTTPConnection(*server.server_address)
    body = body if isinstance(body, bytes) else json.dumps(body)
    own = {"Origin": server.url.rstrip("/")}
    connection.request("POST", f"/api/start/{question}", body, own | headers)
    response = connection.getresponse()
    return response.status, json.loads(response.read())


def test_a_zip_of_a_patient_becomes_a_dicom_plan(browser, data, tmp_path, scratch):
    with zipfile.ZipFile(tmp_path / "patient 001.zip", "w") as archive:
        archive.write(data / "gammaplan/VS-SEG-001.dcm", "export/RS.dcm")
    environment = os.environ | {"HOME": str(tmp_path), "TMPDIR": str(scratch), "DISPLAY": ""}
    command = [BIN / "isofront", "view", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as view:
        try:
            url = re.search(r"http://\S+", view.stdout.readline())[0]
            with opened(browser, url, height=768) as page:
                steps = _go_from_the_zip_to_the_plan(page, tmp_path)
                for step in steps:
                    page.screenshot(path=tmp_path / f"{step}.png")
        finally:
            view.send_signal(signal.SIGTERM)
    assert not list(scratch.glob("*isofront-*"))
    with zipfile.ZipFile(tmp_path / "plan.zip") as archive:
        plan, dose = (pydicom.dcmread(archive.open(f"RT{kind}.dcm")) for kind in ("PLAN", "DOSE"))
    assert len(plan.BeamSequence) == 3
    assert "2.5 Gy/min" in plan.RTPlanDescription
    assert dose.ReferencedRTPlanSequence[0].ReferencedSOPInstanceUID == plan.SOPInstanceUID
    source = pydicom.dcmread(data / "gammaplan/VS-SEG-001.dcm")
    assert plan.ReferencedStructureSetSequence[0].ReferencedSOPInstanceUID == source.SOPInstanceUID
    (folder,) = (tmp_path / "isofront-results").iterdir()
    case = isofront.load_result(folder).case
    assert (case.targets[0].prescription_gy, len(case.goals), bool(case.skull)) == (13, 5, True)


def _go_from_the_zip_to_the_plan(page, folder):
    """Yields the name of each step once it shows."""
    drop(page, folder / "patient 001.zip")
    expect(page.get_by_label("Role of *Skull")).to_have_value("skull")
    expect(page.locator("#views path[fill-rule]").first).to_be_attached()
    yield "1-dropped"
    page.select_option("#protocol", "example:schwannoma")
    expect(page.get_by_label("Role of Cochlea")).to_have_value("organ")
    page.get_by_label("Dose of TV").fill("13")
    page.get_by_label("Dose rate").fill("2,5")
    page.get_by_label("Dose rate").blur()
    expect(page.locator("#warnings")).to_contain_text("cut off")
    page.fill("[name=front]", "3")
    yield "2-chosen"
    page.click("#plan")
    expect(page.locator("#cancel")).to_be_visible()
    yield "3-planning"
    expect(page.locator("#status")).to_contain_text("6 plans,", timeout=180_000)
    expect(page.locator("#quality")).to_contain_text("A deliverable plan")
    page.click("#solve")
    expect(page.locator("#goal-result")).to_contain_text("meets every goal", timeout=180_000)
    expect(page.locator("#metrics")).to_contain_text("Plan 6")
    yield "4-solved"
    page.click("#deliver")
    page.locator('#shots-chart [data-shots="3"]').click(timeout=120_000)
    expect(page.locator("#delivery-metrics tr").last).to_have_text(re.compile(r"Shots\d*3$"))
    expect(page.locator("#bed")).to_contain_text("TV")
    with page.expect_download(timeout=120_000) as download:
        page.click("[data-format=dicom]")
    download.value.save_as(folder / "plan.zip")
    yield "5-shots"


def test_a_wrong_file_is_named_with_its_cause(browser, server, tmp_path):
    (tmp_path / "letter.pdf").write_bytes(b"%PDF-1.7 and so on")
    with zipfile.ZipFile(tmp_path / "empty.zip", "w") as archive:
        archive.writestr("notes.txt", "nothing")
    with opened(browser, server.url) as page:
        for name, cause in (
            ("letter.pdf", "is not an RTSTRUCT"),
            ("empty.zip", "holds no RTSTRUCT"),
        ):
            drop(page, tmp_path / name)
            expect(page.locator("#input-problem")).to_have_text(re.compile(f"^{name} {cause}"))
            expect(page.locator("#choices")).to_be_hidden()


def test_corrected_choices_are_saved_and_the_shown_command_plans_the_same(
    browser, server, tmp_path
):
    (export := tmp_path / "export").mkdir()
    drawn = [
        (SCRIPT, sphere(3, CENTRE + np.array([0, 9, 0]))),
        ("GTV", sphere(2, CENTRE + np.array([0, -9, 0]))),
    ]
    save(rtstruct([*drawn, ("GTV", sphere(4, CENTRE))]), export / "rs.dcm")
    save_series(export, "mr", ball_series())
    with opened(browser, server.url, height=768) as page:
        expect(page.locator("#limit")).to_contain_text("Nothing leaves")
        page.set_input_files("#folder", export)
        page.select_option("#protocol", "example:metastases")
        expect(page.get_by_label("Dose of GTV#3")).to_have_attribute("placeholder", "by size")
        expect(page.locator("#views image")).to_have_count(3)
        page.get_by_label("Role of GTV#2").select_option("")
        page.get_by_label(f"Role of {SCRIPT}").select_option("organ")
        page.get_by_label(f"Dose of {SCRIPT}").fill("a lot")
        page.get_by_label("Dose rate").fill("3")
        page.fill("[name=front]", "2")
        page.click("#plan")
        expect(page.locator("#problem")).to_contain_text("positive, finite number of Gy")
        page.get_by_label(f"Dose of {SCRIPT}").fill("900 cGy")
        with page.expect_download() as download:
            page.click("#save")
        download.value.save_as(tmp_path / "protocol.toml")
        expect(page.locator("#same")).to_be_visible()
        page.screenshot(path=tmp_path / "images.png")
        command = shlex.split(page.locator("#command").text_content())
        page.click("#plan")
        expect(page.locator("#status")).to_contain_text("4 plans,")
        page.click("#to-start")
        page.locator("#results a").click()
        expect(page.locator("#structures")).to_contain_text(f"{SCRIPT} (OAR, at most 9 Gy)")
    with chdir(tmp_path):
        invoke(*command[1:])
    ours, theirs = map(
        isofront.load_result, [*(tmp_path / "results").iterdir(), tmp_path / "result"]
    )
    assert [(t.name, t.prescription_gy) for t in ours.case.targets] == [("GTV#3", 24)]
    assert ours.plans[0].metrics.columns() == pytest.approx(theirs.plans[0].metrics.columns())


def test_a_cancelled_job_leaves_nothing(browser, server, tmp_path):
    with opened(browser, server.url) as page:
        page.select_option("#phantom", "phantom:VS01")
        page.select_option("#protocol", "example:schwannoma")
        expect(page.get_by_label("Role of Tumour")).to_have_value("target")
        page.get_by_label("Dose rate").fill("3")
        page.fill("[name=front]", "500")
        page.click("#plan")
        page.click("#cancel")
        expect(page.locator("#job-status")).to_contain_text("Cancelled")
    assert not list((tmp_path / "results").iterdir())


def test_uploads_stay_in_their_folder_and_within_the_limit(server, scratch):
    assert post(server, "begin", Origin="http://elsewhere.example")[0] == 403
    key = post(server, "begin")[1]["input"]
    for name in ("../../a.dcm", "C:%5Cb.dcm", "/etc/./c.dcm"):
        assert post(server, f"upload?input={key}&name={name}", b"x") == (200, {})
    (dropped,) = scratch.glob(f"{PREFIX}*/content")
    assert len(list(dropped.rglob("*.dcm"))) == len(list(scratch.parent.rglob("*.dcm"))) == 3
    assert post(server, f"upload?input={key}&name=..", b"")[0] == 400
    too_long = {"Content-Length": str(3 << 30)}
    assert (
        "at most 2 GiB" in post(server, f"upload?input={key}&name=d", b"", **too_long)[1]["error"]
    )
    post(server, "begin", {"phantom": "phantom:VS01"})
    assert not dropped.exists()
    assert "Another input" in post(server, "suggest", {"input": key, "choices": {}})[1]["error"]


def test_the_files_of_a_page_that_was_killed_are_erased_by_the_next(server, scratch, tmp_path):
    key = post(server, "begin")[1]["input"]
    post(server, f"upload?input={key}&name=a.dcm", b"x")
    (scratch / f"{PREFIX}old/content").mkdir(parents=True)
    StartPage(tmp_path, MachinePlanner()).close()
    assert [path.name for path in scratch.glob(f"{PREFIX}*/content/*")] == ["a.dcm"]
    assert not (scratch / f"{PREFIX}old").exists()


@pytest.mark.starts_ray
def test_a_gateway_plans_for_the_page_and_keeps_no_copy(tmp_path):
    with Gateway(tmp_path, "--workers", 1) as gateway:
        planner = GatewayPlanner(gateway.client())
        with serving(StartPage(tmp_path / "results", planner, gateway.address)) as server:
            key = post(server, "begin", {"phantom": "phantom:VS01"})[1]["input"]
            rows = [{"name": "Tumour", "role": "point", "dose": "80"}]
            post(
                server,
                "plan",
                {"input": key, "choices": {"rows": rows, "dose_rate": "3", "deliverable": False}},
            )
            eventually(lambda: post(server, "status")[1]["state"] != "running", 120)
            status = post(server, "status")[1]
        assert status["state"] == "done", status
        with gateway.client() as client:
            assert not client.jobs()
    result = isofront.load_result(tmp_path / "results" / status["result"])
    assert (len(result.plans), result.summary.workers) == (30, 1)
