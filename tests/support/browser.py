"""Opens a page in the browser, and holds it to no errors and no foreign requests."""

import base64
from contextlib import contextmanager

from playwright.sync_api import expect

expect.set_options(timeout=60_000)
_DROP = """([name, content]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([Uint8Array.from(atob(content), (c) => c.charCodeAt(0))], name));
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
}"""


def drop_on(page, path):
    page.evaluate(_DROP, [path.name, base64.b64encode(path.read_bytes()).decode()])


@contextmanager
def opened(browser, url, height=700):
    page = browser.new_page(viewport={"width": 1366, "height": height})
    problems = []
    requests = []
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(error))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(url)
    yield page
    assert not problems, problems
    assert all(request.startswith((url, f"blob:{url}", "data:")) for request in requests)
    page.close()
