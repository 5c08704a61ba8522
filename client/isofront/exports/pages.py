"""What the printable reports share. They are HTML that needs no other file."""

from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape

from isofront_planning import DISCLAIMER

_STYLE = """
@page { margin: 13mm 12mm;
  @bottom-right { content: "Page " counter(page) " of " counter(pages); font: 8pt system-ui } }
body { font: 9pt/1.3 system-ui, sans-serif; max-width: 186mm; margin: auto; color: #111 }
h1 { font-size: 15pt; margin: 0 } h2 { font-size: 10pt; margin: 8pt 0 2pt; break-after: avoid }
.notice { border: 1.5pt solid; padding: 3pt 6pt; margin: 5pt 0; font-weight: 600 }
.pair { display: grid; grid-template-columns: 1fr 1fr; gap: 14pt; align-items: start }
table { border-collapse: collapse; width: 100% }
img { display: block; width: 76%; margin: auto }
tr, li, figure { break-inside: avoid } p { margin: 3pt 0 }
ul { margin: 0; padding-left: 12pt }
th, td { border-bottom: 0.5pt solid #bbb; padding: 0.5pt 3pt; text-align: right }
td { font-variant-numeric: tabular-nums }
th:first-child, td:first-child { text-align: left; overflow-wrap: anywhere; min-width: 20mm }
.words td:last-child { overflow-wrap: anywhere }
figure { margin: 0 0 5pt } figure div { display: flex; gap: 2pt }
figure svg { flex: 1; max-width: 52mm } figure text { fill: #fff }
figure path { fill: none; vector-effect: non-scaling-stroke }
figcaption span { white-space: nowrap }
figcaption i { display: inline-block; width: 9pt; margin: 0 1pt 2pt 3pt; border-top: 2pt solid }
.signatures td { height: 11mm; border-color: #111; vertical-align: bottom }
.shots { font-size: 11pt } .shots td { white-space: nowrap }
.shots :is(th, td):not(:first-child) { padding-left: 11pt }
.shots td:first-child { min-width: 0 } .shots thead tr + tr { font-size: 9pt }
.lead { break-inside: avoid; break-after: avoid }
.shots .target { break-after: avoid } .shots .target th { padding-top: 7pt; border-color: #111 }
.shots small { font-weight: 400 } .shots td:last-child { color: #555; font-style: italic }
.shots svg { width: 15mm; vertical-align: middle } .shots path { stroke: #333; stroke-width: 0.4 }
.shots text { font-size: 6.5px; text-anchor: middle; dominant-baseline: central }
"""


def html_page(title: str, body: str, footer: str = "") -> str:
    """Make a page that prints on A4 and on Letter, with a `footer` on each sheet."""
    # Every character is spelt as a CSS escape, so that none can end the text.
    spelt = "".join(f"\\{ord(character):06x}" for character in footer)
    on_each_sheet = f'@page {{ @bottom-left {{ content: "{spelt}"; font: 8pt system-ui }} }}'
    return f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><title>isofront: {escape(title)}</title>
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>{_STYLE}{on_each_sheet}</style>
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
    """Set a table in small type if it is long or wide."""
    return f'<div style="font-size: 7.5pt; line-height: 1.2">{html}</div>' if is_long else html


def html_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(row("td", cells) for cells in rows)
    return f"<table><thead>{row('th', header)}</thead>{body}</table>"
