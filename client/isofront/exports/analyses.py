"""The set-up error and the BED as tables of text, for the report, the page and the command."""

from isofront_planning.delivery import BiologicalDose
from isofront_planning.shots import SetupError, WorstCase

Table = tuple[list[str], list[list[str]]]
#: A smaller gain than this is not worth a longer route.
_WORTH_AN_ORDER = 0.0005


def setup_error_table(found: SetupError) -> Table:
    """The header, and a row for each lesion and each organ."""

    def row(name: str, case: WorstCase, decimals: int) -> list[str]:
        shift = ", ".join(f"{mm:z.2f}" for mm in case.shift_mm)
        return [name, f"{case.planned:.{decimals}f}", f"{case.worst:.{decimals}f}", shift]

    rows = []
    for each in found.lesions:
        name = f"{each.structure} {each.lesion}" if len(found.lesions) > 1 else each.structure
        rows.append(row(f"{name} coverage", each, 3))
    rows += [row(f"{each.structure} max (Gy)", each, 2) for each in found.organs]
    return [f"Set-up error of {found.distance_mm:g} mm", "None", "Worst", "At (LPS, mm)"], rows


def bed_table(bed: BiologicalDose) -> Table:
    """The header, and a row for each structure."""
    rows = [
        [each.name, *(f"{gy:.1f}" for gy in (each.d98_gy, each.mean_gy, each.max_gy))]
        for each in bed.structures
    ]
    return ["BED, a model (Gy)", "D98", "Mean", "Max"], rows


def bed_note(bed: BiologicalDose) -> str:
    """What the model assumes, and what the order of the shots can gain."""
    model = f"BED is a model with {bed.model}. It changes no prescription."
    if bed.gain < _WORTH_AN_ORDER:
        return f"{model} No order of the shots was found to give the targets more."
    return (
        f"{model} The targets' mean is {bed.route_gy:.1f} Gy by the shortest route, and "
        f"{bed.best_gy:.1f} Gy ({bed.gain:+.1%}) in the order for the highest BED."
    )
