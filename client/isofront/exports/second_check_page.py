"""Shows the second check of an RT Plan: as tables of text, and as a page to print."""

from collections.abc import Sequence
from html import escape

from isofront._version import __version__
from isofront.exports.analyses import Table
from isofront.exports.labels import patient_text, score_row
from isofront.exports.pages import html_list, html_page, html_table
from isofront_planning.cases import beam_data_of, sector_notice, source_notice
from isofront_planning.shots import TOLERANCES, SecondCheck, ShotPlan


def shots_table(check: SecondCheck) -> Table:
    """Return the header, and a row for each shot."""
    header = ["Shot", "Plan's Gy/min", "Ours", "Off", "Plan's minutes", "Ours", "Off", ""]
    return header, [
        [
            each.name,
            *_beside(each.gy_per_min, each.our_gy_per_min, 3),
            *_beside(each.minutes, each.our_minutes, 2),
            "DIFFERS" if each.differences else "",
        ]
        for each in check.shots
    ]


def targets_table(check: SecondCheck) -> Table:
    """Return the header, and a row for each target."""
    return ["Target", "Plan's maximum (Gy)", "Ours", "Off", ""], [
        [
            each.name,
            *_beside(each.max_gy, each.our_max_gy, 2),
            "DIFFERS" if each.differences else "",
        ]
        for each in check.targets
    ]


def verdict_text(check: SecondCheck) -> str:
    """Say in one sentence how the check came out."""
    return f"The plan {'passes' if check.passed else 'does NOT pass'} the second check."


def second_check_html(
    name: str, check: SecondCheck, plan: ShotPlan, warnings: Sequence[str]
) -> str:
    """Write the page for the RT Plan of that name, whose shots `plan` has scored."""
    case = plan.case
    inputs = [
        ("Patient", patient_text(case)),
        ("Plan", name),
        ("Dose rate", source_notice(case)),
        ("Fractions", f"{case.fractions}: total doses, and times of one"),
        ("Beam data", f"{beam_data_of(case)}, isofront {__version__}"),
    ]
    header, rows = shots_table(check)
    for row, shot in zip(rows, plan.shots, strict=True):
        row.insert(1, " ".join(str(size_mm or "B") for size_mm in shot.collimators_mm))
    card = html_table(["Goal", "The shots have", ""], map(score_row, plan.scores))
    body = f"""{html_table([], inputs)}
<h2>{escape(verdict_text(check))}</h2>{html_list([*check.differences, *check.notes])}
<h2>Shots</h2>{html_table([header[0], "Sectors 1 to 8 (mm)", *header[1:]], rows)}
<h2>Targets</h2>{html_table(*targets_table(check))}
<p>{escape(TOLERANCES)}</p>
{f"<h2>Scorecard, in our dose</h2>{card}" if plan.scores else ""}
<h2>Warnings</h2>{html_list([*warnings, sector_notice(case)])}
<p style="margin-top: 24pt">Checked by {"_" * 40} on {"_" * 20}</p>"""
    return html_page("Second check", body)


def _beside(theirs: float | None, ours: float | None, decimals: int) -> list[str]:
    """Write the plan's figure, ours, and how far ours is off."""
    cells = ["–" if each is None else f"{each:.{decimals}f}" for each in (theirs, ours)]
    return [*cells, f"{100 * (ours / theirs - 1):+z.1f} %" if theirs and ours else "–"]
