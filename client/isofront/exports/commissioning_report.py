"""A one-page report of a commissioning."""

from dataclasses import replace
from html import escape

import numpy as np

from isofront.exports.charts import as_png, new_figure
from isofront.exports.labels import COLOURS
from isofront.exports.pages import html_image, html_list, html_page, html_table, small_if
from isofront_planning.commissioning import (
    GAMMA_DOSE,
    GAMMA_FLOOR,
    GAMMA_MM,
    Findings,
    Measurement,
    modelled,
)
from isofront_planning.dose import COLLIMATORS_MM, Machine

_OFFSETS_MM = np.linspace(-25, 25, 251)
AGREEMENT_HEADER = ["File", "Collimator", "Points", "RMS, %", "Worst, %", "Gamma, %"]
#: A table with more rows than this is set in small type, to stay on its page.
_MANY = 18


def commissioning_html(findings: Findings) -> str:
    machine = findings.machine
    agreements = html_table(AGREEMENT_HEADER, agreement_rows(findings))
    angles = [
        [f"{size} mm", f"{factor:.3f}", *(f"{angle:.1f}°" for angle in row)]
        for size, factor, row in zip(
            COLLIMATORS_MM, machine.output_factors, machine.polar_angle_deg, strict=True
        )
    ]
    rings = [f"Ring {n + 1}" for n in range(len(machine.sources_per_sector))]
    body = f"""<h2>Profiles through the focus: the model as lines, and the files as dots</h2>
{html_image("Profiles", _profiles_png(findings))}
<h2>Agreement with the files that were fitted</h2>
{small_if(len(findings.agreements) > _MANY, agreements)}
<p>Errors are parts of the dose at the focus. Gamma is the part of the points above
{GAMMA_FLOOR:.0%} that pass {GAMMA_DOSE:.0%} and {GAMMA_MM} mm.</p>
<h2>The machine</h2><p>{escape(numbering(machine))}</p>
{html_table(["", "Output factor", *rings], angles)}
<h2>What remains unverified</h2>{html_list(machine.unverified)}"""
    return html_page(f"Beam data: {machine.label}", body)


def agreement_rows(findings: Findings) -> list[list[str]]:
    return [
        [
            each.name,
            str(each.collimator_mm),
            str(each.points),
            *(f"{100 * v:.1f}" for v in (each.rms_error, each.worst_error, each.gamma_pass_rate)),
        ]
        for each in findings.agreements
    ]


def numbering(machine: Machine) -> str:
    sides = (
        "anterior, left, posterior, right"
        if machine.sector_direction > 0
        else "anterior, right, posterior, left"
    )
    return (
        f"Sector 1 is taken to lie {machine.first_sector_deg:z.1f}° from anterior towards the "
        f"patient's left, with the numbers running {sides}."
    )


def _profiles_png(findings: Findings) -> bytes:
    figure = new_figure(7, 3.6)
    panels = figure.subplots(3, 3, sharex=True, sharey=True)
    for (collimator, axis), axes in np.ndenumerate(panels):
        axes.set_title(f"{COLLIMATORS_MM[collimator]} mm, {'xyz'[axis]}", fontsize=7, pad=2)
        axes.set_xlim(_OFFSETS_MM[[0, -1]])
        axes.tick_params(labelsize=6)
        lines = (_along(m, axis) for m in findings.measurements if m.collimator == collimator)
        for line, colour in zip(filter(None, lines), COLOURS[:3], strict=False):
            offsets = line.points_mm[:, axis]
            every = max(round(0.6 / abs(offsets[1] - offsets[0])), 1)
            axes.plot(offsets, modelled(findings.machine, [line])[0], color=colour, linewidth=0.8)
            axes.plot(offsets[::every], line.doses[::every], ".", color="black", markersize=1.5)
    figure.supxlabel("mm from the focus", fontsize=7)
    return as_png(figure, 160)


def _along(measurement: Measurement, axis: int) -> Measurement | None:
    """Its doses along that axis, if it has any."""
    if measurement.grid is not None:
        points = np.outer(_OFFSETS_MM, np.eye(3)[axis])
        return replace(measurement, points_mm=points, doses=measurement.grid.at(points))
    return measurement if measurement.axis is not None and measurement.axis[axis] else None
