"""The cohort's table, and the chart of its plans beside the clinic's."""

from collections.abc import Mapping

import numpy as np

from isofront.cohort.rows import CLINIC, Row
from isofront.exports.charts import as_png, new_figure
from isofront.exports.labels import COLOURS, label
from isofront.exports.tables import as_csv, as_text
from isofront_planning import DISCLAIMER

#: These columns come first, and are there even if every patient failed.
_LEADING = (
    "patient", "met", "error", "missed", "shots", "coverage", "selectivity", "gradient_index",
    "paddick", "beam_on_min", "treatment_min", "v12_cc", "warnings",
)  # fmt: skip
_CHARTED = ("coverage", "paddick", "gradient_index", "v12_cc", "beam_on_min", "shots")


def cohort_csv(rows: Mapping[str, Row]) -> str:
    """A line for each patient by name. A column is empty where a patient lacks its structure."""
    named = [{"patient": name, **row, "notice": DISCLAIMER} for name, row in sorted(rows.items())]
    columns = dict.fromkeys([*_LEADING, *(column for row in named for column in row)])
    header = sorted(columns, key=lambda column: (column == "notice", column.startswith(CLINIC)))
    cells = ([row.get(column) for column in header] for row in named)
    return as_csv(
        [header, *([as_text(c) if c and isinstance(c, str) else c for c in line] for line in cells)]
    )


def comparison_png(rows: Mapping[str, Row]) -> bytes | None:
    """Each metric of our shots against the clinic's. None if no patient has both."""
    pairs = {
        name: np.array([(row.get(CLINIC + name), row.get(name)) for row in rows.values()], float)
        for name in _CHARTED
    }
    shown = {name: own[np.isfinite(own).all(axis=1)] for name, own in pairs.items() if len(own)}
    if not (shown := {name: own for name, own in shown.items() if len(own)}):
        return None
    lines = -(-len(shown) // 3)
    figure = new_figure(11, 3.6 * lines + 0.4)
    for place, (name, values) in enumerate(shown.items(), 1):
        axes = figure.add_subplot(lines, 3, place)
        spare = 0.1 * (np.ptp(values) or values.max() or 1)
        span = values.min() - spare, values.max() + spare
        axes.plot(span, span, color="#999999", linewidth=0.8)
        axes.scatter(values[:, 0], values[:, 1], s=22, color=COLOURS[1], zorder=2)
        title = "Shots" if name == "shots" else str(label(name))
        axes.set(title=title, xlabel="Clinic", ylabel="isofront", xlim=span, ylim=span)
    figure.suptitle(
        f"A dot for each patient. On the line, the two are equal. {DISCLAIMER}", fontsize=9
    )
    return as_png(figure, 100)
