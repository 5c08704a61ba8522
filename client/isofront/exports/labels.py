"""How each metric is named and rounded for people, wherever it is shown."""

from dataclasses import dataclass

from isofront.readers.provenance import provenance_of
from isofront_planning.cases import OF_SHOTS, Anatomy, Case, Target, prescriptions_of
from isofront_planning.metrics import Score
from isofront_planning.results import Result

#: A plan that covers this much of each lesion has the usual 98 %, to the nearest per cent.
_COVERING = 0.975
#: Okabe and Ito's colours, which stay distinct under every common colour blindness.
COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
STAGES = {
    "setup": "Setting up",
    "pass1": "First pass",
    "pass2": "Second pass",
    "shots": "Placing shots",
}
_METRICS = {
    "coverage": ("Coverage", "", 3),
    "selectivity": ("Selectivity", "", 3),
    "gradient_index": ("Gradient index", "", 2),
    "paddick": ("Paddick index", "", 3),
    "rtog_conformity": ("RTOG conformity index", "", 2),
    "rtog_homogeneity": ("RTOG homogeneity index", "", 2),
    "beam_on_min": ("Beam-on time", "min", 1),
    "v12_cc": ("V12", "cc", 2),
    "least_lesion_coverage": ("Least lesion's coverage", "", 3),
    "prescription_isodose": ("Prescription isodose", "", 2),
    "v12_outside_cc": ("V12 without targets", "cc", 2),
    "v12_with_prior_cc": ("V12 with prior", "cc", 2),
    "max_with_prior_gy": ("Max with prior", "Gy", 2),
    "mean_with_prior_gy": ("Mean with prior", "Gy", 2),
    "max_eqd2_gy": ("Max EQD2", "Gy", 2),
    "isodose_50_cc": ("50 % isodose", "cc", 3),
    "isodose_20_cc": ("20 % isodose", "cc", 3),
    "max_gy": ("Max", "Gy", 2),
    "mean_gy": ("Mean", "Gy", 2),
    "min_gy": ("Min", "Gy", 2),
}


@dataclass(frozen=True)
class Label:
    name: str
    unit: str
    decimals: int

    def __str__(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def format(self, value: float | None) -> str:
        return "–" if value is None else f"{value:.{self.decimals}f}"


#: The numbers of a lesion that people are shown, under short names.
LESION_LABELS = {
    "volume_cc": Label("Volume", "cc", 3),
    "prescription_gy": Label("Dose", "Gy", 1),
    "coverage": Label("Coverage", "", 3),
    "d98_gy": Label("D98", "Gy", 1),
    "max_gy": Label("Max", "Gy", 1),
    "prescription_isodose": Label("Isodose", "", 2),
    "selectivity": Label("Selectivity", "", 2),
    "gradient_index": Label("GI", "", 2),
    "v12_cc": Label("V12", "cc", 2),
    "beam_on_min": Label("Time", "min", 1),
    "min_gy": Label("Min", "Gy", 1),
}


def prescription_text(target: Target) -> str:
    """A target's prescription without its unit, as a range where its lesions differ."""
    doses_gy = prescriptions_of(target)
    return "–".join(f"{gy:g}" for gy in sorted({doses_gy[0], doses_gy[-1]}))


def lesion_names(case: Case, anatomy: Anatomy) -> list[tuple[str, str]]:
    """Give each lesion a name, and a short one for a table or a picture.

    That is its number, after its target's where several targets have several lesions.
    """
    found = []
    for lesion in anatomy.lesions:
        target, place = case.targets[lesion.target_index], lesion.target_index + 1
        is_whole = len(anatomy.shapes_of(place - 1)) == 1 and not target.lesion_prescriptions_gy
        if is_whole:
            found.append((target.name, str(place)))
        else:
            short = f"{place}.{lesion.number}" if len(case.targets) > 1 else str(lesion.number)
            found.append((f"{target.name}, lesion {lesion.number}", short))
    return found


def patient_text(case: Case) -> str:
    """Name a case's patient as far as its input does, or else name that input."""
    provenance = provenance_of(case)
    identity = provenance.identity
    family, *given = identity.get("PatientName", "").partition("=")[0].split("^")
    born = identity.get("PatientBirthDate", "")
    parts = [
        family,
        " ".join(filter(None, given)),
        identity.get("PatientID") and f"ID {identity['PatientID']}",
        born and f"born {born[:4]}-{born[4:6]}-{born[6:]}",
    ]
    unnamed = f"Unnamed patient, from {provenance.description or 'Python'}"
    return ", ".join(filter(None, parts)) or unnamed


def range_text(result: Result) -> str:
    """Say what there is to choose from among a front's plans that cover every lesion."""
    plans = [plan for plan in result.plans if plan.shots] or result.plans
    covering = [p.metrics for p in plans if (p.metrics.least_lesion_coverage or 0) >= _COVERING]
    if not result.settings.front or len(covering) < 2:
        return ""
    minutes = [metrics.beam_on_min for metrics in covering]
    paddicks = [metrics.paddick or 0 for metrics in covering]
    return (
        f"The {len(covering)} plans that cover {_COVERING:.1%} or more take {min(minutes):.0f} to "
        f"{max(minutes):.0f} min, with Paddick indices of {min(paddicks):.2f} to "
        f"{max(paddicks):.2f}."
    )


def score_row(score: Score) -> list[str]:
    """The goal, the plan's value, and the verdict."""
    criterion = score.goal.criterion
    notes = ["required"] if score.is_required else []
    if score.with_prior is not None and not (criterion.with_prior or criterion.in_eqd2):
        notes.append("with prior" if score.with_prior else "without prior")
    goal = score.goal.words + (f" ({', '.join(notes)})" if notes else "")
    if score.value is None:
        return [goal, "–", "on the shots" if criterion.quantity in OF_SHOTS else "undefined"]
    return [goal, criterion.show(score.value), "met" if score.is_met else "MISSED"]


def score_json(score: Score) -> dict[str, object]:
    return {
        "goal": score.goal.words,
        "value": score.value,
        "met": score.is_met,
        "required": score.is_required,
        "with_prior": score.with_prior,
    }


def label(column: str) -> Label:
    """Give the label of a name from `Metrics.columns`."""
    metric, _, structure = column.partition(":")
    name, unit, decimals = _METRICS[metric]
    return Label(f"{structure} {name[0].lower()}{name[1:]}" if structure else name, unit, decimals)
