"""What the printable reports share. They are HTML that needs no other file."""

from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape

from isofront_planning.results import DISCLAIMER

_STYLE = """
@page { size: A4; margin: 12mm }
body { font: 9pt/1.3 system-ui, sans-serif; max-width: 186mm; margin: auto; color: #111 }
h1 { font-size: 15pt; margin: 0 } h2 { font-size: 10pt; margin: 8pt 0 2pt }
.notice { border: 1.5pt solid; padding: 3pt 6pt; margin: 5pt 0; font-weight: 600 }
.pair { display: grid; grid-template-columns: 1fr 1fr; gap: 14pt; align-items: start }
table { border-collapse: collapse; width: 100% }
img { display: block; width: 86%; margin: auto }
ul { margin: 0; padding-left: 12pt }
th, td { border-bottom: 0.5pt solid #bbb; padding: 0.5pt 3pt; text-align: right;
  overflow-wrap: anywhere }
th:first-child, td:first-child { text-align: left }
.shots { font-size: 11pt; font-variant-numeric: tabular-nums } .shots tr { break-inside: avoid }
.shots .target { break-after: avoid } .shots .target th { padding-top: 7pt; border-color: #111 }
.shots small { font-weight: 400 } .shots td:last-child { color: #555; font-style: italic }
.shots svg { width: 15mm; vertical-align: middle } .shots path { stroke: #333; stroke-width: 0.4 }
.shots text { font-size: 6.5px; text-anchor: middle; dominant-baseline: central }
"""


def html_page(title: str, body: str) -> str:
    return f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><title>isofront: {escape(title)}</title>
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>{_STYLE}</style>
<h1>{escape(title)}</h1>
<p class="notice">{DISCLAIMER}</p>
{body}
</html>
"""


def html_image(description: str, png: bytes) -> str:
    return (
        f'<img alt="{escape(description)}" src="data:image/png;base64,{b64encode(png).decode()}">'
    )


def html_list(items: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>"


def small_if(is_long: bool, html: str) -> str:
    """Set a table in small type if it is long, so that it stays on the page."""
    return f'<div style="font-size: 6pt; line-height: 1.1">{html}</div>' if is_long else html


def html_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return f"<table>{row('th', header)}{''.join(row('td', cells) for cells in rows)}</table>"
