"""The report of a deliverable plan: who signs, its results, what may change them, and its shots."""

from collections.abc import Sequence
from html import escape

from isofront._version import __version__
from isofront.exports.analyses import bed_note, bed_table, setup_error_table
from isofront.exports.charts import dvh_png
from isofront.exports.courses import courses_html
from isofront.exports.labels import LESION_LABELS, label, patient_text, prescription_text, score_row
from isofront.exports.lesion_pictures import lesion_pictures
from isofront.exports.pages import html_image, html_list, html_page, html_table, small_if
from isofront.exports.shot_sheet import shot_sheet_html
from isofront.exports.tables import unfinished_warning
from isofront.pictures.images import ImageSeries
from isofront.readers.inventory import account
from isofront.readers.provenance import provenance_of
from isofront_planning.cases import (
    beam_data_of,
    sector_notice,
    source_notice,
    without_stale_rate,
)
from isofront_planning.delivery import Delivery
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.metrics import (
    LesionMetrics,
    Metrics,
    Score,
    icru_91_criteria,
    treatment_min,
    value_of,
)
from isofront_planning.navigation import ChosenPlan

#: More structures than this are set in small type, to stay on the page.
_MANY = 14
_SIGNERS = "Planned by", "Checked by", "Approved by"


def report_html(
    calculator: DoseCalculator,
    chosen: ChosenPlan,
    delivery: Delivery,
    scores: Sequence[Score],
    images: ImageSeries | None,
) -> str:
    """Write the report, with its isodoses on any `images`."""
    summary = calculator.result.summary
    warnings = summary.warnings if summary else (unfinished_warning(calculator.result),)
    metrics = html_table(*before_and_after(delivery))
    structures = _structures(calculator, delivery.after)
    lesions = delivery.after.lesions
    card = html_table(["Goal", "The shots have", ""], map(score_row, scores))
    is_long = len(delivery.after.structures) + len(scores) > _MANY
    card = f"<h2>Scorecard</h2>{small_if(is_long, card)}" if scores else ""
    warnings = without_stale_rate(warnings, calculator.case)
    inventory = account(provenance_of(calculator.case).inventory)
    notes = [*delivery.warnings, *warnings, sector_notice(calculator.case)]
    notes = [note for note in notes if note not in inventory]
    icru_91 = f"<h2>ICRU 91</h2>{small_if(is_long, _icru_91(delivery.after))}"
    each_lesion = f"<h2>Lesions, as deliverable</h2>{small_if(True, _lesions(lesions))}"
    pictures = lesion_pictures(calculator.shot_meter, delivery.shots, delivery.after, images)
    signatures = html_table(["", "Name, signature and date"], ([role, ""] for role in _SIGNERS))
    patient = patient_text(calculator.case)
    body = f"""<div class="pair">
<div><div class="words"><h2>Inputs</h2>{html_table([], _inputs(calculator, chosen))}</div>
<div class="signatures"><h2>Signatures</h2>{signatures}</div></div>
<div><h2>Metrics</h2>{metrics}</div>
</div>
{card}
<h2>Structures, as deliverable</h2>{small_if(is_long, structures)}
{icru_91 if lesions else ""}
{courses_html(calculator.case, delivery.after)}
<h2>Warnings</h2>{html_list(notes)}
{f"<h2>Inventory</h2>{html_list(inventory)}" if inventory else ""}
{each_lesion if lesions else ""}
<h2>Isodoses</h2>{"".join(pictures)}
<h2>Dose-volume histograms, as deliverable</h2>
{html_image("Dose-volume histograms", dvh_png(delivery.after))}
{_analyses(delivery)}
{shot_sheet_html(calculator.shot_meter, delivery, chosen.label)}"""
    return html_page(f"{patient}: {chosen.label}", body, f"{patient}. {chosen.label}.")


def _analyses(delivery: Delivery) -> str:
    """Say what a set-up error costs, and give the BED."""
    assert delivery.setup_error and delivery.bed
    return f"""<h2>If the patient lies off</h2>
{html_table(*setup_error_table(delivery.setup_error))}
<p>Each row has the direction that is worst for it. A maximum includes any earlier dose.</p>
<h2>Biologically effective dose</h2>
{html_table(*bed_table(delivery.bed))}
<p>{escape(bed_note(delivery.bed))}</p>"""


def before_and_after(delivery: Delivery, title: str = "") -> tuple[list[str], list[list[str]]]:
    """Tabulate what sequencing changed. A plan that was these shots already has one column."""
    before, after = delivery.before.columns(), delivery.after.columns()
    organs = [
        f"{kind}:{s.name}"
        for s in delivery.after.structures
        for kind in ("max_gy", "max_with_prior_gy", "max_eqd2_gy")
        if not s.is_target
    ]
    shown = [
        name for name in before if ":" not in name or name in organs or name.startswith("min_gy")
    ]
    if delivery.after.isodose_50_cc is not None:  # Points have none of the volumes' ratios.
        shown = [name for name in shown if after[name] is not None and "min_gy" not in name]
    rows = [[str(label(n)), label(n).format(before[n]), label(n).format(after[n])] for n in shown]
    pause_s = delivery.seconds_between_shots
    exact_min = treatment_min(delivery.before.beam_on_min, delivery.shots_before, pause_s)
    treatment = f"Treatment, {pause_s:g} s a move (min)"
    rows.append([treatment, f"{exact_min:.1f}", f"{delivery.treatment_min:.1f}"])
    rows.append(["Shots", str(delivery.shots_before), str(len(delivery.shots))])
    if all(was == now for _, was, now in rows):
        return [title, "Deliverable"], [[name, now] for name, _, now in rows]
    return [title, "Optimised", "Deliverable"], rows


def _inputs(calculator: DoseCalculator, chosen: ChosenPlan) -> list[tuple[str, str]]:
    case = calculator.case
    provenance = provenance_of(case)
    settings = calculator.result.settings
    return [
        ("Input", provenance.description or "from Python"),
        ("Patient ID", provenance.identity.get("PatientID") or "not given"),
        *_origin(calculator, chosen),
        (
            "Beam data",
            beam_data_of(case) + ("" if case.kernels or case.skull else ", no skull"),
        ),
        ("Dose rate", source_notice(case)),
        (
            "Fractions",
            "1" if case.fractions == 1 else f"{case.fractions}: total doses, times of one",
        ),
        ("Method, seed, version", f"{settings.method}, {settings.seed}, isofront {__version__}"),
    ]


def _origin(calculator: DoseCalculator, chosen: ChosenPlan) -> list[tuple[str, str]]:
    """Say where a plan comes from. A set of shots has no weights, isocentres or certificate."""
    weights, plan = chosen.weights, chosen.nearest
    if plan.shots:
        return [
            ("Shots", "solved for goals" if plan.goals else "of the deliverable front, or imported")
        ]
    sliders = "none" if weights.s_ld is None else f"{weights.s_ld:.2f}, {weights.s_bot:.2f}"
    status = f"{plan.status.replace('_', ' ')}, within {plan.gap:.2%} of optimal"
    return [
        ("Sliders: low dose, beam-on", sliders),
        ("Weights: target, ring, low dose, beam-on", ", ".join(f"{w:.3g}" for w in weights.vector)),
        ("Nearest plan" if chosen.is_blend else "Solver", status),
        ("Isocentres", str(len(calculator.result.formulation.isocentres_mm))),
    ]


def _structures(calculator: DoseCalculator, metrics: Metrics) -> str:
    goals = [
        prescription_text(t) + (f", max {t.max_dose_gy:g}" if t.max_dose_gy else "")
        for t in calculator.case.targets
    ]
    goals += [f"max {o.limit_gy:g}" if o.limit_gy else "–" for o in calculator.case.organs]
    header = ["", "Volume (cc)", "Goal (Gy)", "Coverage"]
    header += ["Min (Gy)", "D98 (Gy)", "Mean (Gy)", "Max (Gy)"]
    rows = [
        [
            s.name,
            LESION_LABELS["volume_cc"].format(s.volume_cc),
            goal,
            label("coverage").format(s.coverage),
            *(f"{d:.2f}" for d in (s.dvh_gy[100], s.dvh_gy[98], s.mean_gy, s.max_gy)),
        ]
        for s, goal in zip(metrics.structures, goals, strict=True)
    ]
    return html_table(header, rows)


def _icru_91(metrics: Metrics) -> str:
    """Near-minimum and near-maximum are D98 % and D2 %, or leave out 35 mm³ of under 2 cc."""
    header = [
        "",
        "Dnear-min (Gy)",
        "D50% (Gy)",
        "Dnear-max (Gy)",
        "Paddick index",
        "Gradient index",
    ]
    rows = [
        [
            target.name,
            *(
                label("max_gy").format(value_of(c, metrics) if c else None)
                for c in icru_91_criteria(target)
            ),
            label("paddick").format(target.paddick),
            label("gradient_index").format(target.gradient_index),
        ]
        for target in metrics.structures
        if target.is_target
    ]
    return html_table(header, rows)


def _lesions(lesions: Sequence[LesionMetrics]) -> str:
    header = ["", "Centre (LPS, mm)", *map(str, LESION_LABELS.values())]
    rows = [
        [
            f"{lesion.target} {lesion.lesion}",
            ",\N{NO-BREAK SPACE}".join(f"{mm:z.0f}" for mm in lesion.centre_mm),
            *(shown.format(getattr(lesion, name)) for name, shown in LESION_LABELS.items()),
        ]
        for lesion in lesions
    ]
    return html_table(header, rows)
