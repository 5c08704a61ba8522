import csv
import http.client
import re
import threading
from dataclasses import replace
from queue import SimpleQueue

import numpy as np
import pydicom
import pytest
from playwright.sync_api import expect
from pydicom import uid

import isofront
from benchmarks.navigator import serving
from isofront.folder import record
from isofront.pictures.images import ImageSeries
from isofront_planning.evaluation import DoseCalculator
from tests.support.browser import opened
from tests.support.cases import item, metastases, rtstruct, save, small_case
from tests.support.doses import rtdose, save_rtplan

SCRIPT = "<script>console.error('ran')</script>"
FORMULA = "=1+1"


@pytest.fixture(scope="module")
def result():
    case = small_case()
    case = replace(
        case,
        targets=[replace(case.targets[0], name=SCRIPT)],
        organs=[replace(case.organs[0], name=FORMULA)],
    )
    return isofront.plan(case, isofront.Settings(isofront.slider_grid(3)))


@pytest.fixture(scope="module")
def server(result, tmp_path_factory):
    isofront.save_result(result, folder := tmp_path_factory.mktemp("navigator"))
    with serving(folder) as running:
        yield running


@pytest.fixture
def page(browser, server):
    with opened(browser, server.url) as page:
        expect(page.locator("#metrics")).to_contain_text("Plan 4")
        yield page


def cells(page, label):
    return page.locator("#metrics tr", has_text=label).first.locator("td")


def test_sliders_blend_and_a_click_selects(page, result):
    before = page.locator(".isodoses").first.inner_html()
    page.fill("#s_ld", "0.8")
    page.fill("#s_bot", "0.3")
    expect(page.locator("#metrics")).to_contain_text("Blend at 0.80, 0.30")
    expected = DoseCalculator(result).metrics(isofront.blend(result, 0.8, 0.3).times_min)
    expect(cells(page, "Gradient index").nth(1)).to_have_text(f"{expected.gradient_index:.2f}")
    assert page.locator(".isodoses").first.inner_html() != before
    page.select_option("#y-axis", "selectivity")
    page.click("[data-plan='2']")
    expect(page.locator("#metrics")).to_contain_text("Plan 2")
    expect(page.locator("#s_bot")).to_have_value("1")


def test_goals_select_as_the_library_does(page, result):
    goals = f"beam-on <= {np.median([p.metrics.beam_on_min for p in result.plans]) - 0.01:.2f} min"
    expected = isofront.select(result.plans, goals)
    page.fill("#goals", goals)
    page.press("#goals", "Enter")
    expect(page.locator("#metrics")).to_contain_text(f"Plan {expected.best_id}")
    expect(page.locator("#tradeoff .missed")).to_have_count(9 - len(expected.plan_ids))
    for text, answer in (
        ("gi <= 1", "gradient index ≤ 1 cannot be met"),
        ("nonsense", "is not a goal"),
    ):
        page.fill("#goals", text)
        page.press("#goals", "Enter")
        expect(page.locator("#goal-result")).to_contain_text(answer)


def test_sliders_clamps_and_solve_in_clinical_units(browser, front_result, tmp_path):
    isofront.save_result(front_result, tmp_path)
    with serving(tmp_path) as server, opened(browser, server.url) as page:

        def shown(label):
            return float(cells(page, label).nth(1).inner_text())

        expect(page.locator("#metrics")).to_contain_text("Plan 0")
        expect(page.locator("#sliders")).to_be_hidden()
        minutes = [p.metrics.beam_on_min for p in front_result.plans if p.metrics.coverage >= 0.975]
        expect(page.locator("#range")).to_contain_text(
            f"take {min(minutes):.0f} to {max(minutes):.0f} min"
        )
        coverage, mean_gy = shown("Coverage"), shown("Cochlea mean")
        page.get_by_label("Clamp Coverage").check()
        expect(page.locator(".track i").first).not_to_have_attribute(
            "style", re.compile("left: 0%")
        )
        page.get_by_label("Cochlea mean (Gy)").press("Home")
        expect(page.locator("#metrics")).to_contain_text("Blend of")
        assert shown("Cochlea mean") < 0.9 * mean_gy
        assert shown("Coverage") >= coverage
        expect(page.locator("#criteria output").nth(4)).to_have_text(f"{shown('Cochlea mean'):.2f}")

        page.fill("#goals", "coverage >= 99 %, Cochlea mean <= 1 Gy, shots <= 5")
        page.press("#goals", "Enter")
        expect(page.locator("#scores td:last-child")).to_have_text(
            ["met", "MISSED", "on the shots"]
        )
        page.fill("#goals", "coverage >= 98 %, Cochlea mean <= 3.5 Gy, shots <= 5")
        page.click("#solve")
        expect(page.locator("#goal-result")).to_contain_text("Plan 40 meets every goal")
        expect(page.locator("#scores td:last-child")).to_have_text(["met"] * 3)
        shots = isofront.load_result(tmp_path).plan(40).shots
        page.click("#deliver")
        expect(page.locator("#delivery-metrics td").last).to_have_text(str(len(shots)))

        connection = http.client.HTTPConnection("127.0.0.1", server.server_port)
        connection.request("POST", "/api/solve?goals=shots<9")
        assert connection.getresponse().status == 403


def test_pin_and_compare_by_keyboard(page, result):
    page.keyboard.press("p")
    page.keyboard.press("]")
    now, then = (result.plan(plan_id).metrics.beam_on_min for plan_id in (5, 4))
    expect(cells(page, "Beam-on time")).to_have_text(
        ["Beam-on time (min)", f"{now:.1f}", f"{then:.1f}", f"{round(now, 1) - round(then, 1):.1f}"]
    )
    expect(page.locator("#dvh [stroke-dasharray]")).to_have_count(2)
    page.keyboard.press("ArrowLeft")
    expect(page.locator("#metrics")).to_contain_text("Blend at 0.45, 1.00")


def test_a_number_of_shots_is_picked_from_a_chart(page):
    expect(page.locator("#sources")).to_contain_text("3 Gy/min assumed, gamma angle 90")
    page.click("#deliver")
    page.click("#shots-chart [data-shots='2']", timeout=120_000)
    expect(page.locator("#delivery-metrics tr").last.locator("td").last).to_have_text(
        "2", timeout=60_000
    )
    expect(page.locator("#shots-chart [data-shots='2'] .current")).to_be_visible()


def test_a_blend_exports_and_names_stay_text(page, browser, tmp_path):
    expect(page.locator("#structures")).to_contain_text(SCRIPT)
    assert page.locator("script").count() == 1
    page.fill("#s_ld", "0.6")
    page.click("#deliver")
    expect(page.locator("#delivery-metrics")).to_contain_text("Shots")
    page.fill("[name=max_shots]", "2")
    page.click("#sequencing button")
    expect(page.locator("#delivery-metrics tr").last.locator("td").last).to_have_text("2")
    for form, name in {
        "shots": "shots.csv",
        "dvh": "dvh.csv",
        "rtdose": "dose.dcm",
        "report": "report.html",
    }.items():
        with page.expect_download(timeout=120_000) as download:
            page.click(f"[data-format={form}]")
        download.value.save_as(tmp_path / name)
    assert len((tmp_path / "shots.csv").read_text().splitlines()) == 1 + 2
    assert pydicom.dcmread(tmp_path / "dose.dcm").pixel_array.max() == 65_000
    header = next(csv.reader((tmp_path / "dvh.csv").read_text().splitlines()))
    assert header[1:3] == [f"dose_gy:{SCRIPT}", f"dose_gy:{FORMULA}"]
    with opened(browser, (tmp_path / "report.html").as_uri()) as report:
        assert report.locator("script").count() == 0
        for text in (
            SCRIPT,
            FORMULA,
            "Blend at 0.60, 0.50",
            "not a medical device",
            isofront.__version__,
        ):
            expect(report.locator("body")).to_contain_text(text)
        assert b"/Count 3\n" in report.pdf(prefer_css_page_size=True)  # A page for each part.


def test_no_cell_of_plans_csv_is_a_formula(result, tmp_path):
    isofront.save_result(result, tmp_path)
    table = list(csv.reader((tmp_path / "plans.csv").read_text().splitlines()))
    assert f"max_gy:{FORMULA}" in table[0]
    assert not any(cell.startswith(tuple("=+-@<")) for row in table for cell in row)


def test_the_page_follows_a_running_job(browser, result, tmp_path):
    events = SimpleQueue()
    arguments = tmp_path, result.case, result.settings, iter(events.get, None), False
    threading.Thread(target=record, args=arguments, daemon=True).start()
    with serving(tmp_path) as server, opened(browser, server.url) as page:
        expect(page.locator("#status")).to_contain_text("Waiting")
        for event in (result.formulation, *result.plans[::2]):
            events.put(event)
        expect(page.locator("#tradeoff .plan")).to_have_count(5)
        for event in (*result.plans[1::2], result.summary, None):
            events.put(event)
        expect(page.locator("#status")).to_contain_text("9 plans,")
        expect(page.locator("#tradeoff .plan")).to_have_count(9)


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/api/result", {}, 200),
        ("/api/result", {"Host": "evil.example"}, 403),
        ("/", {"Host": "127.0.0.1.evil.example:80"}, 403),
        ("/api/result", {"Sec-Fetch-Site": "cross-site"}, 403),
        ("/../server.py", {}, 404),
        ("/api/plan?plan=x", {}, 400),
    ],
)
def test_the_server_answers_only_its_own_page(server, path, headers, status):
    assert server.server_address[0] == "127.0.0.1"
    connection = http.client.HTTPConnection(*server.server_address)
    connection.request("GET", path, headers=headers)
    assert connection.getresponse().status == status


def test_an_image_series_is_sampled_in_patient_coordinates(tmp_path):
    import base64
    import io

    from matplotlib.image import imread

    # Feet first and prone, out of order, with one bright pixel at (8, 14, −4).
    for index in (2, 0, 3, 1):
        pixels = np.full((6, 8), -1000, np.int16)
        image = rtstruct([])
        pixels[3, 2] = 1000 if index == 2 else -1000
        image.update(
            item(
                Modality="CT",
                SOPClassUID=uid.CTImageStorage,
                ImageOrientationPatient=[1, 0, 0, 0, -1, 0],
                ImagePositionPatient=[6, 20, -2 * index],
                PixelSpacing=[2, 1],
                Rows=6,
                Columns=8,
                SamplesPerPixel=1,
                PhotometricInterpretation="MONOCHROME2",
                BitsAllocated=16,
                BitsStored=16,
                HighBit=15,
                PixelRepresentation=1,
                PixelData=pixels.tobytes(),
            )
        )
        save(image, tmp_path / str(index))
    series = ImageSeries.read([str(path) for path in tmp_path.iterdir()])
    url = series.picture(
        np.array([[[8, 14, -4], [9, 14, -4], [8, 16, -4], [8, 14, -2], [8, 14, 50.0]]])
    )
    assert imread(io.BytesIO(base64.b64decode(url.partition(",")[2])))[0].tolist() == [
        1,
        0,
        0,
        0,
        0,
    ]


@pytest.mark.parametrize("minutes", [[20, 11.5], []])
def test_another_programs_dose_is_pinned(browser, result, minutes, tmp_path):
    centre = np.vstack(result.case.targets[0].contours.outlines_mm).mean(axis=0)
    theirs = rtdose(
        lambda p: 66 / np.maximum(np.linalg.norm(p - centre, axis=1), 3),
        np.r_[-16:17],
        16,
        1,
        centre=centre,
    )
    (export := tmp_path / "export").mkdir()
    if minutes:
        save_rtplan(export / "plan.dcm", minutes)
    isofront.save_result(result, tmp_path / "result")
    with (
        serving(tmp_path / "result", save(theirs, export / "theirs.dcm")) as server,
        opened(browser, server.url) as page,
    ):
        expect(cells(page, "Gradient index").nth(2)).to_have_text(re.compile(r"(7\.9|8\.0)\d"))
        expect(cells(page, "Beam-on time").nth(2)).to_have_text("31.5" if minutes else "–")
        expect(page.locator("#quality")).to_contain_text("theirs.dcm" + ", 2 shots" * bool(minutes))
        expect(page.locator("#warnings")).to_contain_text("different dose models")
        expect(page.locator("#dvh [stroke-dasharray]")).to_have_count(2)
        expect(page.locator(".isodoses [stroke-dasharray]")).to_have_count(6)
        expect(page.locator("#markers .pinned")).to_have_count(1)
        for pinned in ("Plan 4", "theirs.dcm"):
            page.keyboard.press("p")
            expect(page.locator("#quality")).to_contain_text(f"Pinned: {pinned}")


def test_the_lesion_table_sorts_and_shows_a_lesion(browser, tmp_path):
    case = metastases([(0, 0, 0), (40, 0, 10), (0, 40, 20)], [2, 4, 3], dose_point_count=1500)
    result = isofront.plan(case, isofront.Settings(isofront.slider_grid(2)))
    isofront.save_result(result, tmp_path)
    with serving(tmp_path) as server, opened(browser, server.url) as page:
        numbers = page.locator("#lesions tbody td:first-child")
        expect(numbers).to_have_text(["1", "2", "3"])
        for _ in range(2):
            page.click("#lesions th button[title='Volume (cc)']")
        lesions = sorted(result.plans[0].metrics.lesions, key=lambda lesion: -lesion.volume_cc)
        expect(numbers).to_have_text([str(lesion.lesion) for lesion in lesions])
        page.locator("#lesions tbody tr").first.click()
        expect(page.locator("figcaption").first).to_contain_text("z = 10.0 mm")
        expect(page.locator("#lesions .in-view td").nth(1)).to_have_text(
            f"{lesions[0].volume_cc:.3f}"
        )


def test_a_point_beside_a_defined_organ_is_navigated_solved_and_analysed(browser, tmp_path):
    define = "Root = point 19 12 -24", "PRV = Brainstem + 0.5 mm"
    case = isofront.read_case(
        "phantom:VS01", None, {"PRV": 40, "Brainstem": 40}, define=define, points={"Root": 80}
    )
    isofront.save_result(isofront.plan(case, isofront.Settings(front=8)), tmp_path)
    with serving(tmp_path) as server, opened(browser, server.url) as page:
        expect(page.locator("#structures")).to_contain_text("PRV (Brainstem + 0.5 mm; OAR")
        expect(cells(page, "50 % isodose").nth(1)).to_have_text(re.compile(r"0\.[01]\d\d"))
        page.locator("#criteria input[type=range]").first.press("ArrowRight")
        expect(page.locator("#quality")).to_contain_text("blend")
        page.click("#solve")
        expect(page.locator("#goal-result")).to_contain_text("Plan 8 meets every goal")
        expect(page.locator("#metrics")).to_contain_text("Plan 8")
        page.click("#deliver")
        expect(page.locator("#setup-error")).to_contain_text("Set-up error of 0.5 mm")
        page.fill("[name=setup_error_mm]", "1")
        page.select_option("[name=order]", "bed")
        page.click("#sequencing button")
        expect(page.locator("#setup-error")).to_contain_text("Set-up error of 1 mm")
        expect(page.locator("#bed-note")).to_contain_text("BED is a model")
        with page.expect_download() as download:
            page.click("[data-format=bed]")
        assert pydicom.dcmread(download.value.path()).DoseType == "EFFECTIVE"
