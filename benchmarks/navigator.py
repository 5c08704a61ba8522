"""How long the page takes to answer a slider, a scroll, an edit and a refit.

Usage: python -m benchmarks.navigator [RESULT_FOLDER [IMAGES]]

By default it plans a deliverable front of 30 for phantom VS03. IMAGES are dropped on the page.
"""

import shutil
import sys
import tempfile
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

import isofront
from benchmarks.common import hardware, print_table
from isofront.navigator.server import NavigatorServer

#: From an action to the frame after the page has sent an event, which it does once it has drawn.
_TIMED = """async ([event, turn, part]) => {
  const pick = (selector) => {
    const all = document.querySelectorAll(selector);
    return all[turn %% all.length];
  };
  const done = new Promise((resolve) => document.addEventListener(event, resolve, { once: true }));
  const started = performance.now();
  %s
  await done;
  await new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
  return performance.now() - started;
}"""
_MOVE = """const slider = pick("#criteria [type=range]:not([step='1'])");
  slider.value = Number(slider.min) + part * (slider.max - slider.min);
  slider.dispatchEvent(new Event("input"));"""
_RELEASE = f'{_MOVE} slider.dispatchEvent(new Event("change"));'
_SCROLL = (
    'pick("#views figure > svg").dispatchEvent(new WheelEvent("wheel", { deltaY: part - 0.5 }));'
)
_EDIT = """const field = pick("#shot-table td:nth-child(2) input");
  field.value = (Number(field.value) + (part < 0.5 ? -0.2 : 0.2)).toFixed(1);
  field.dispatchEvent(new Event("change"));"""
#: Each action's script, the event that ends it, and how often it is timed. The last two need shots.
_ACTIONS = {
    "A scroll": (_SCROLL, "drawn", 60),
    "A slider's move": (_MOVE, "planned", 60),
    "A refit, on release": (_RELEASE, "fitted", 15),
    "An edit": (_EDIT, "planned", 40),
}


@contextmanager
def serving(folder, compare=None):
    with NavigatorServer(folder, compare=compare) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def timed(page, script, event, count):
    found = []
    for turn, part in enumerate(np.random.default_rng(0).random(count)):
        found.append(page.evaluate(_TIMED % script, [event, turn, part]))
        page.wait_for_load_state("networkidle")
        page.wait_for_timeout(100)
    return [f"{ms:.0f}" for ms in np.percentile(found, [50, 95, 100])]


def main(folder, images=None):
    if not (folder / "manifest.json").exists():
        settings = isofront.Settings(front=30, deliverable=True)
        isofront.save_result(isofront.plan(isofront.phantom("VS03"), settings), folder)
    actions = list(_ACTIONS.items())[
        : 4 if isofront.load_result(folder).settings.deliverable else 2
    ]
    with serving(folder) as server, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.goto(server.url)
        page.wait_for_selector("#metrics td", timeout=120_000)
        if images:
            page.set_input_files("#files", images)
            page.wait_for_selector("#views image")
        page.wait_for_timeout(2000)
        print(hardware())
        rows = ([name, *timed(page, *action)] for name, action in actions)
        print_table(["Until it is drawn", "Median, ms", "95 %", "Slowest"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch), *sys.argv[2:])
