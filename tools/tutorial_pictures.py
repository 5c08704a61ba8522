"""Takes the pictures of docs/tutorial.md, by following it on a phantom.

Usage: python -m tools.tutorial_pictures
"""

import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

from PIL import Image
from playwright.sync_api import expect, sync_playwright

from benchmarks.navigator import serving
from isofront.cli.placement import MachinePlanner
from isofront.navigator.start.page import StartPage

FOLDER = Path(__file__).resolve().parents[1] / "docs/tutorial"
_FRAME = "matrix = [[1, 0, 0, 100], [0, -1, 0, 100], [0, 0, -1, 100]]"


def take(shown, name):
    """A picture with a palette, which is a third of the size."""
    shown.screenshot(path=(path := FOLDER / f"{name}.png"))
    Image.open(path).convert("RGB").quantize(256).save(path, optimize=True)


def follow(page, url):
    page.goto(url)
    page.select_option("#phantom", "phantom:VS01")
    page.select_option("#protocol", "example:schwannoma")
    page.get_by_label("Dose rate").fill("2.9")
    page.get_by_label("Dose rate").blur()
    page.locator("#same summary").click()
    take(page, "start")
    page.click("#plan")
    expect(page.locator("#status")).to_contain_text("60 plans,")
    page.get_by_label("Show A2", exact=True).click()
    page.wait_for_timeout(1000)
    take(page, "navigator")
    page.click("#deliver")
    expect(page.locator("#shots-note")).to_contain_text("Pick one")
    page.locator('#shots-chart [data-shots="5"]').click()
    expect(page.locator("#bed")).to_contain_text("Tumour")
    take(page.locator("#delivery"), "shots")
    Path("frame.toml").write_text(_FRAME)
    page.set_input_files("#leksell", "frame.toml")
    with page.expect_download() as download:
        page.click("[data-format=report]")
    download.value.save_as(report := Path("report.html").resolve())
    page.goto(report.as_uri())
    take(page.locator(".shots"), "sheet")


if __name__ == "__main__":
    expect.set_options(timeout=120_000)
    with (
        tempfile.TemporaryDirectory() as scratch,
        chdir(scratch),
        serving(StartPage(Path("isofront-results"), MachinePlanner())) as server,
        sync_playwright() as playwright,
    ):
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        follow(browser.new_page(viewport={"width": 1366, "height": 768}), server.url)
