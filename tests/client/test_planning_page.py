"""The page as a place to plan: real shots are navigated, seen, edited, revised and signed."""

import csv
import http.client
import re
import shutil
import zipfile

import numpy as np
import pydicom
import pytest
from playwright.sync_api import expect

import isofront
from benchmarks.navigator import serving
from isofront.cli.placement import MachinePlanner
from isofront.navigator.start.page import StartPage
from isofront.readers.rtdose import read_rtdose
from tests.support.browser import drop_on, opened
from tests.support.cases import rtstruct, save, sphere
from tests.support.images import CENTRE, ball_series, save_series
from tests.support.processes import invoke

NERVE = CENTRE + np.array([0, 10.5, 0])


def metric(page, name):
    return page.locator("#metrics tr", has_text=name).first.locator("td").nth(1)


def saved(page, form, path):
    with page.expect_download(timeout=120_000) as download:
        page.click(f"[data-format={form}]")
    download.value.save_as(path)
    return path


def readout(page):
    """The dose and the place that the page shows for the crosshair."""
    page.wait_for_timeout(500)
    dose_gy, *at_mm = map(float, re.findall(r"-?[\d.]+", page.locator("#readout").inner_text()))
    return dose_gy, at_mm


@pytest.fixture
def export(tmp_path):
    """A zip of a tumour of two lobes beside a nerve, with its images."""
    (folder := tmp_path / "export").mkdir()
    lobes = sphere(5, CENTRE, planes=10) + sphere(4, CENTRE + np.array([4, 0, 0]), planes=8)
    save(rtstruct([("GTV", lobes), ("Nerve", sphere(2.5, NERVE))]), folder / "rs.dcm")
    save_series(folder, "mr", ball_series(32))
    return shutil.make_archive(folder, "zip", folder) and folder.with_suffix(".zip")


def test_from_a_zip_with_images_to_a_sheet(browser, export, tmp_path):
    start = StartPage(tmp_path / "results", MachinePlanner())
    with serving(start) as server, opened(browser, server.url, height=768) as page:
        expect(page.locator("#limit")).to_contain_text("2 GiB")
        drop_on(page, export)
        for name, role, dose in (("GTV", "target", "14"), ("Nerve", "organ", "9")):
            page.get_by_label(f"Role of {name}").select_option(role)
            page.get_by_label(f"Dose of {name}").fill(dose)
        page.fill("[name=goals]", "coverage >= 97 %")
        page.get_by_label("Dose rate").fill("3")
        page.fill("[name=front]", "6")
        page.click("#plan")
        expect(page.locator("#status")).to_contain_text("in the Pareto set.", timeout=240_000)
        expect(page.locator("#quality")).to_contain_text("A deliverable plan")
        expect(page.locator("#views image")).to_have_count(3)

        # A clamp holds through a drag, its refit and Solve.
        page.get_by_label("Clamp Nerve mean").check()
        clamp_gy = float(metric(page, "Nerve mean").inner_text()) + 0.01
        fitted = "new Promise((done) => document.addEventListener('fitted', done))"
        page.evaluate(f"() => {{ window.fitted = {fitted} }}")
        page.get_by_label("Beam-on time (min)").press("Home")
        page.evaluate("window.fitted")
        assert float(metric(page, "Nerve mean").inner_text()) <= clamp_gy
        page.click("#solve")
        expect(page.locator("#goal-result")).to_contain_text("meets every goal")
        assert float(metric(page, "Nerve mean").inner_text()) <= clamp_gy
        page.get_by_label("Clamp Nerve mean").uncheck()

        page.locator("#tradeoff [data-plan='6']").dispatch_event("click")
        expect(page.locator("#metrics")).to_contain_text("Plan 6")
        # Only the heaviest shot is sure to break the limit, whichever shots were found.
        weights = [each.input_value() for each in page.get_by_label("Weight of A").all()]
        moved = f"A{weights.index('1.00') + 1}"
        page.get_by_label(f"Show {moved}", exact=True).click()
        y_before = page.get_by_label(f"y of {moved}", exact=True).input_value()
        peak_before = metric(page, "Nerve max").inner_text()
        box = page.locator(f"#views [data-shot={moved}] circle").first.bounding_box()
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        scale = page.locator("#views figure > svg > g").first.evaluate("g => g.getCTM().a")
        x_before = page.get_by_label(f"x of {moved}", exact=True).input_value()
        right, down = scale * (NERVE[:2] - [float(x_before), float(y_before)])
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x + right, y + down, steps=4)
        page.mouse.up()
        expect(page.locator("#faults")).to_contain_text("Nerve maximum ≤ 9 Gy is broken")
        page.wait_for_timeout(1000)
        page.click("#undo")
        expect(page.locator("#faults")).to_be_empty()
        expect(page.get_by_label(f"y of {moved}", exact=True)).to_have_value(y_before)
        expect(metric(page, "Nerve max")).to_have_text(peak_before)

        page.get_by_label("Sectors of A1", exact=True).fill("4 4 4 4 B 4 4 4")
        page.keyboard.press("Enter")
        expect(page.locator("#metrics")).to_contain_text("Plan 6, edited")
        kept = [page.get_by_label(f"{axis} of A1", exact=True).input_value() for axis in "xyz"]
        page.get_by_label("Lock A1", exact=True).check()
        page.click("#improve")
        expect(page.locator("#metrics")).to_contain_text("Improved shots")
        expect(page.locator("#faults")).to_be_empty()
        expect(page.locator("#shot-table [type=checkbox]:checked")).to_have_count(1)

        page.get_by_label("Show A2", exact=True).click()
        shown = [readout(page)]
        page.locator("#views figure > svg").first.press("ArrowLeft")
        shown.append(readout(page))
        page.click("#hottest")
        assert readout(page)[0] == pytest.approx(float(metric(page, "GTV max").inner_text()), 0.01)
        page.click("#coldest")
        assert readout(page)[0] == pytest.approx(float(metric(page, "GTV min").inner_text()), 0.01)
        coverage = metric(page, "Coverage").inner_text()
        page.click("#deliver")
        expect(page.locator("#delivery-metrics")).to_contain_text(coverage)
        for form in ("shots", "rtdose", "report"):
            saved(page, form, tmp_path / f"{form}.{'html' if form == 'report' else 'out'}")

    rows = list(csv.DictReader((tmp_path / "shots.out").read_text(encoding="utf-8").splitlines()))
    (locked,) = (r for r in rows if [f"{float(r[f'{axis}_mm']):.1f}" for axis in "xyz"] == kept)
    assert [locked[f"sector_{n}"] for n in range(1, 9)] == list("44440444")
    exported = read_rtdose(tmp_path / "rtdose.out").dose
    for dose_gy, at_mm in shown:
        assert exported.at(np.array([at_mm]))[0] == pytest.approx(dose_gy, rel=0.01)
    with opened(browser, (tmp_path / "report.html").as_uri()) as report:
        for text in ("Phantom, Confidential", "Least dose", "Approved by", "4 4 4 4 B 4 4 4"):
            expect(report.locator("body")).to_contain_text(text)
        expect(report.locator("figure image")).to_have_count(3)
    # The page's own copy of the drop is gone, and the result still has its images.
    (folder,) = (tmp_path / "results").iterdir()
    with serving(folder) as server, opened(browser, server.url) as page:
        expect(page.locator("#views image")).to_have_count(3)


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    """A result with a deliverable front, whose images have been taken away."""
    folder = tmp_path_factory.mktemp("page")
    (source := folder / "export").mkdir()
    save(rtstruct([("GTV", sphere(5, CENTRE)), ("Nerve", sphere(2.5, NERVE))]), source / "rs.dcm")
    save_series(source, "mr", ball_series(32))
    roles = "--define", "PTV = GTV + 1 mm", "--target", "PTV=14", "--oar", "Nerve=9"
    invoke("plan", source, *roles, "--front", 3, "--deliverable", "--out", folder / "result")
    with zipfile.ZipFile(folder / "images.zip", "w") as archive:
        for path in source.glob("mr*"):
            archive.write(path, path.name)
            path.unlink()
    return folder


def test_images_shots_and_a_dose_can_be_dropped_and_the_views_moved(browser, planned, tmp_path):
    result = shutil.copytree(planned / "result", tmp_path / "result")
    for form, name in (("shots", "mine.csv"), ("rtdose", "theirs.dcm")):
        invoke("export", result, "--plan", 4, "--format", form, "--out", tmp_path / name)
    with serving(result) as server, opened(browser, server.url, height=768) as page:
        expect(page.locator("#warnings")).to_contain_text("Drop them on the page")
        drop_on(page, planned / "images.zip")
        image, view = page.locator("#views image").first, page.locator("#views figure > svg").first
        expect(image).to_be_attached()
        for change in (
            lambda: page.fill("#level", "900"),
            lambda: page.click("#zoom-in"),
            lambda: view.press("Shift+ArrowLeft"),
            lambda: [view.press("PageUp") for _ in range(8)],
        ):
            before = image.get_attribute("href")
            change()
            expect(image).not_to_have_attribute("href", before)
        expect(page.locator("figcaption").first).to_contain_text("z = 14.0 mm")
        for key in ("r", *6 * ["ArrowRight"], *8 * ["ArrowDown"]):
            view.press(key)
        expect(page.locator(".length")).to_have_text("5.0 mm")
        page.fill("#own-levels", "10 50%")
        page.keyboard.press("Enter")
        expect(page.locator("#levels")).to_contain_text("10 Gy7 Gy")

        drop_on(page, tmp_path / "theirs.dcm")
        expect(page.locator("#quality")).to_contain_text("Pinned: theirs.dcm")
        drop_on(page, tmp_path / "mine.csv")
        expect(page.locator("#metrics")).to_contain_text("mine.csv")
        ours, theirs = page.locator("#metrics tr", has_text="PTV mean").locator("td").all()[1:3]
        assert float(ours.inner_text()) == pytest.approx(float(theirs.inner_text()), rel=0.005)
        count = page.locator("#shot-table .wheel").count()
        page.click("#add-shot")
        expect(page.locator("#shot-table .wheel")).to_have_count(count + 1)
        page.get_by_label("Weight of A1", exact=True).fill("0")
        page.keyboard.press("Enter")
        expect(page.locator("#faults")).to_contain_text("A weight is over 0")
        page.get_by_label("Delete A1", exact=True).click()
        expect(page.locator("#shot-table .wheel")).to_have_count(count)
        page.get_by_label("Isodose of A").fill("61")
        page.keyboard.press("Enter")
        expect(metric(page, "Prescription isodose")).to_have_text("0.61")
        page.click("#keep")
        expect(page.locator("#goal-result")).to_contain_text("stored as plan 6")
    assert isofront.load_result(result).plan(6).shot_set.prescriptions[0].isodose_percent == 61


def test_a_search_blocks_nothing_and_can_be_cancelled(browser, planned, monkeypatch):
    def endless(executor, *_, **__):
        while True:
            executor.submit(lambda worker: worker.check()).result()

    monkeypatch.setattr("isofront.navigator.searches.solve_goals", endless)
    with serving(planned / "result") as server, opened(browser, server.url) as page:
        expect(page.locator("#metrics")).to_contain_text("Plan 3")
        page.click("#solve")
        expect(page.locator("aside .work")).to_contain_text("Solving:")
        page.keyboard.press("]")
        expect(page.locator("#metrics")).to_contain_text("Plan 4")
        page.click("#cancel")
        expect(page.locator("#goal-result")).to_have_text("Cancelled.")
        expect(page.locator("#solve")).to_be_enabled()


@pytest.mark.slow
def test_an_error_of_ours_is_logged_with_its_traceback(planned, monkeypatch, caplog):
    monkeypatch.setattr("isofront.navigator.model.scorecard", lambda *_: {}["oops"])
    with serving(planned / "result") as server:
        connection = http.client.HTTPConnection(*server.server_address)
        connection.request("GET", "/api/plan?plan=3")
        response = connection.getresponse()
        assert (response.status, b"isofront failed (KeyError)" in response.read()) == (500, True)
    assert "Traceback" in caplog.text
    assert "KeyError: 'oops'" in caplog.text


def test_a_margin_and_a_frame_are_revised_without_the_input_being_given_again(
    browser, planned, tmp_path
):
    result = shutil.copytree(planned / "result", tmp_path / "result")
    frame = "matrix = [[1, 0, 0, 100], [0, -1, 0, 100], [0, 0, -1, 100]]"
    (tmp_path / "frame.toml").write_text(frame)
    with serving(result) as server, opened(browser, server.url, height=768) as page:
        page.click("#revise")
        expect(page.locator("[name=define]")).to_have_value("PTV = GTV + 1 mm")
        expect(page.get_by_label("Dose of Nerve")).to_have_value("9")
        page.fill("[name=define]", "PTV = GTV + 2 mm")
        page.get_by_label("Dose rate").fill("3")
        expect(page.locator("#roles")).to_contain_text("1.4")
        page.set_input_files("#frame-file", tmp_path / "frame.toml")
        page.get_by_label("Dose of Nerve").fill("12")
        page.fill("[name=front]", "1")
        page.click("#plan")
        expect(page.locator("#readout")).to_contain_text("Leksell 120.0, 110.0, 90.0")
        expect(page.locator("#structures")).to_contain_text("GTV + 2 mm; 14 Gy")
        expect(page.locator("#structures")).to_contain_text("at most 12 Gy")


def twenty_lesions(path):
    places = [
        (x, y, z) for x in (-45, -15, 15, 45) for y in range(-50, 51, 25) for z in [x * y / 90]
    ]
    outlines = [o for k, at in enumerate(places) for o in sphere(3 - 0.05 * k, at, planes=6)]
    return save(rtstruct([("Mets", outlines)]), path)


def test_lesions_among_twenty_are_changed_and_dropped(browser, tmp_path):
    source = twenty_lesions(tmp_path / "rs.dcm")
    invoke("plan", source, "--target", "Mets=20", "--front", 1, "--out", tmp_path / "result")
    with serving(tmp_path / "result") as server, opened(browser, server.url, height=768) as page:
        expect(page.locator("#lesions tbody tr")).to_have_count(20)
        page.click("#whole-head")
        page.locator("#views [data-lesion='7'] circle").first.click()
        expect(page.locator("#dvh-note")).to_contain_text("Mets, lesion 7")
        page.click("#revise")
        page.get_by_label("Dose of lesion 3 of Mets", exact=True).fill("15")
        for number in (2, 11):
            page.get_by_label(f"Treat lesion {number} of Mets today").uncheck()
        page.get_by_label("Dose rate").fill("3")
        page.select_option("[name=deliverable]", "true")
        page.click("#plan")
        expect(page.locator("#quality")).to_contain_text("A deliverable plan", timeout=240_000)
        numbers = [str(number) for number in range(1, 21) if number not in (2, 11)]
        expect(page.locator("#lesions tbody td:first-child")).to_have_text(numbers)
        expect(page.locator("#lesions tbody tr").nth(1).locator("td").nth(2)).to_have_text("15.0")
        later_gy = float(metric(page, "Mets lesion 2 (later) mean").inner_text())
        page.select_option("#lesion", "Mets, lesion 3")
        dose_gy, at_mm = readout(page)
        page.click("#deliver")
        expect(page.locator("#delivery-metrics")).to_contain_text("Shots")
        exported = read_rtdose(saved(page, "rtdose", tmp_path / "dose.dcm")).dose
    assert exported.at(np.array([at_mm]))[0] == pytest.approx(dose_gy, rel=0.02)
    # Single beams streak through the second lesion, so no one point stands for its mean.
    offsets = np.random.default_rng(0).uniform(-1, 1, (8000, 3))
    second_mm = [-45, -25, 12.5] + 2.95 * offsets[np.linalg.norm(offsets, axis=1) < 1]
    assert exported.at(second_mm).mean() == pytest.approx(later_gy, rel=0.06)
    assert later_gy < 3
    assert pydicom.dcmread(tmp_path / "dose.dcm").PatientID == "PATIENT-4711"


def test_the_command_gives_lesions_their_own_doses(tmp_path):
    source = twenty_lesions(tmp_path / "rs.dcm")
    case = isofront.read_case(source, {"Mets": 20}, lesions={"1": "off", "Mets:4": "2200 cGy"})
    (target,) = case.targets
    assert (target.prescription_gy, target.lesion_prescriptions_gy[:5]) == (22, (0, 20, 20, 22, 20))
    assert [organ.name for organ in case.organs] == ["Mets lesion 1 (later)"]
    for wrong, cause in (
        ("21=18", "none numbered 21"),
        ("Mets=18", "Name one"),
        ("X:1=9", "no lesion"),
    ):
        assert cause in invoke("inspect", source, "--target=Mets=20", "--lesion", wrong).stderr
    path = save(rtstruct([("A", sphere(3)), ("B", sphere(3, (30, 0, 0)))]), tmp_path / "two.dcm")
    case = isofront.read_case(path, {"A": 20, "B": 18}, lesions={"B": "off"})
    assert [structure.name for structure in case.structures] == ["A", "B (later)"]
    with pytest.raises(isofront.InputError, match="Every lesion is left for later"):
        isofront.read_case(path, {"A": 20}, lesions={"A": "off"})
