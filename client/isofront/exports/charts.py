"""Pictures for the result folder and the report."""

import io
import threading
import warnings
from typing import TYPE_CHECKING, Literal

import numpy as np

from isofront.exports.labels import COLOURS, label
from isofront.exports.tables import pareto_set
from isofront_planning import DISCLAIMER
from isofront_planning.metrics import DVH_FRACTIONS, Metrics
from isofront_planning.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A legend names at most this many structures, or it would hide the curves.
_MOST_IN_A_LEGEND = 12


def trade_off_png(result: Result) -> bytes:
    """Each defined metric against beam-on time."""
    rows = [plan.metrics.columns() for plan in result.plans]
    pareto = pareto_set(result)
    values = {name: np.array([row[name] for row in rows], float) for name in rows[0]}
    shown = [
        n for n in ("gradient_index", "selectivity", "coverage") if np.isfinite(values[n]).any()
    ]
    # Points have none of those, and trade time for their organs' doses.
    organs = [f"max_gy:{s.name}" for s in result.plans[0].metrics.structures if not s.is_target]
    shown = shown or organs[:3] or ["isodose_20_cc"]
    kept = np.array([plan.plan_id in pareto for plan in result.plans])
    slider = np.array([plan.weights.s_ld for plan in result.plans], float)
    # Fixed margins halve the time of drawing, which every job waits for.
    figure = new_figure(width := 4.2 * len(shown) + 1, 4, layout=None)
    margins = {"left": 0.85 / width, "right": 1 - 0.3 / width, "bottom": 0.13, "wspace": 0.27}
    panels = figure.subplots(1, len(shown), squeeze=False, gridspec_kw=margins)[0]
    for axes, name in zip(panels, shown, strict=True):
        x, y = values["beam_on_min"], values[name]
        axes.scatter(
            x[~kept], y[~kept], s=14, marker="x", color="#999999", linewidths=0.8, label="Dominated"
        )
        dots = axes.scatter(
            x[kept],
            y[kept],
            s=18,
            c=np.nan_to_num(slider[kept]),
            vmin=0,
            vmax=1,
            label="Pareto set",
        )
        axes.set(xlabel=str(label("beam_on_min")), ylabel=str(label(name)))
        axes.yaxis.label.set_parse_math(False)
    panels[0].legend(frameon=False)
    if np.isfinite(slider).all():
        figure.colorbar(dots, ax=panels, label="Low-dose slider", fraction=0.04, pad=0.02)
    figure.suptitle(f"{len(rows)} plans. {DISCLAIMER}", fontsize=9)
    return as_png(figure, 100)


def dvh_png(metrics: Metrics) -> bytes:
    figure = new_figure(7, 2.7)
    axes = figure.subplots()
    lines = [
        axes.plot(
            [*s.dvh_gy, 0],
            [*100 * DVH_FRACTIONS, 100],
            color=COLOURS[i % len(COLOURS)],
            linestyle="-" if s.is_target else "--",
        )[0]
        for i, s in enumerate(metrics.structures)
    ]
    axes.set(xlabel="Dose (Gy)", ylabel="Volume (%)", xlim=(0, None), ylim=(0, 102))
    names = [structure.name[:30] for structure in metrics.structures[:_MOST_IN_A_LEGEND]]
    legend = figure.legend(
        lines[: len(names)], names, loc="outside right upper", frameon=False, fontsize=8
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return as_png(figure, 160)


def import_in_background() -> None:
    """Import Matplotlib on a spare core, for a command that will draw at its end."""
    threading.Thread(target=new_figure, args=(1, 1)).start()


def new_figure(
    width: float, height: float, layout: Literal["constrained"] | None = "constrained"
) -> "Figure":
    from matplotlib.figure import Figure  # Slow to import, and most commands draw nothing.

    return Figure((width, height), layout=layout)


def as_png(figure: "Figure", dpi: int) -> bytes:
    with warnings.catch_warnings(action="ignore"):  # Of letters that the font lacks.
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=dpi)
    return buffer.getvalue()
