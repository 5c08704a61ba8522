"""Says how a patient's courses are added up, for the report and for the exported sums."""

from html import escape

from isofront.exports.labels import label
from isofront.exports.pages import html_table
from isofront_planning.cases import Case, has_eqd2, parts_of
from isofront_planning.errors import InputError
from isofront_planning.metrics import Metrics


def check_summable(case: Case, is_eqd2: bool) -> None:
    """Refuse to export a sum that a case has no means for."""
    if is_eqd2 and not has_eqd2(case):
        raise InputError("No organ has an α/β, so there is no EQD2. Plan with --alpha-beta.")
    if not (is_eqd2 or case.prior):
        raise InputError("This case has no earlier dose to add. Export it as rtdose.")


def summing_note(case: Case, is_eqd2: bool) -> str:
    """State how an exported sum was made, in plain ASCII but for the organs' names."""
    parts = parts_of(case.prior)
    if not is_eqd2:
        factors = ", ".join(f"{part.factor:g}" for part in parts)
        return f"Today's dose plus the earlier ones, times {factors}"
    ratios = [f"{o.alpha_beta_gy:g} Gy in {o.name}" for o in case.organs if o.alpha_beta_gy]
    courses = [f"today's in {case.fractions} fraction(s)"]
    courses += [f"one in {p.fractions} with {100 * p.recovery:g} % recovered" for p in parts]
    return (
        f"EQD2 of {', and '.join(courses)}. Alpha/beta is {', '.join(ratios)}, and "
        f"{case.repair_model.alpha_beta_gy:g} Gy elsewhere"
    )


def courses_html(case: Case, metrics: Metrics) -> str:
    """Write the report's tables of the courses and of the organs' sums, with their assumptions."""
    if not (case.prior or has_eqd2(case)):
        return ""
    header = ["Course", "Fractions", "Prescription (Gy)", "Max (Gy)", "Factor", "Recovered (%)"]
    courses = [
        [
            f"Earlier dose {number}",
            str(part.fractions or "unknown"),
            f"{part.prescription_gy:g}" if part.prescription_gy else "unknown",
            f"{part.dose.dose_gy.max():.1f}",
            f"{part.factor:g}",
            f"{100 * part.recovery:g}",
        ]
        for number, part in enumerate(parts_of(case.prior), 1)
    ]
    maxima = ("max_gy", "max_with_prior_gy", "max_eqd2_gy")
    organs = [
        [
            organ.name,
            f"{organ.alpha_beta_gy:g}" if organ.alpha_beta_gy else "–",
            *(label(name).format(getattr(metrics.structure(organ.name), name)) for name in maxima),
        ]
        for organ in case.organs
    ]
    notes = ["Doses are added point by point. In plain grays, each course counts by its factor."]
    if has_eqd2(case):
        notes.append(
            "In EQD2, a dose D in n equal fractions counts as D (D/n + α/β) / (2 + α/β), less what "
            f"is stated to be recovered. Today's n is {case.fractions}. That linear-quadratic "
            "model is uncertain at the large fractions of radiosurgery, and ignores the dose rate."
        )
    notes.append("The anatomy is taken not to have changed. The warnings say how each was placed.")
    sums = html_table(["Organ", "α/β (Gy)", *(str(label(name)) for name in maxima)], organs)
    return f"""<h2>All courses together</h2>
{html_table(header, courses) if courses else ""}{sums if organs else ""}
<p>{escape(" ".join(notes))}</p>"""
