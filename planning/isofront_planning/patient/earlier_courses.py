"""Says how a patient's earlier courses count, and what they leave for today's."""

from collections.abc import Iterator, Sequence

import numpy as np

from isofront_planning.cases import Anatomy, Case, PriorDose, has_eqd2, in_eqd2, lesions_in_words
from isofront_planning.formulation import DoseLimit

#: A lesion with this part of it inside an earlier prescription isodose may have been its target.
_INSIDE = 0.05
#: That part is judged on this many points.
_POINTS = 400


def prior_warnings(case: Case, anatomy: Anatomy, limits: Sequence[DoseLimit]) -> list[str]:
    """State each earlier course's assumptions, what each organ has left, and retreated lesions."""
    if case.prior is None:
        return []
    parts, warnings = case.prior.parts, []
    for number, prior in enumerate(parts, 1):
        which = "An earlier dose" if len(parts) == 1 else f"Earlier dose {number} of {len(parts)}"
        warnings.append(" ".join(_how_it_counts(which, prior, case, anatomy)))
        warnings += _treated_again(which, prior, case, anatomy)
    return warnings + [_what_is_left(case, organ.name, limits) for organ in case.organs]


def _how_it_counts(which: str, prior: PriorDose, case: Case, anatomy: Anatomy) -> Iterator[str]:
    yield (
        f"{which}, times {prior.factor:g}, counts towards the organs' limits and the low dose, and "
        "not towards the prescriptions."
    )
    if has_eqd2(case):
        recovered = f"{100 * prior.recovery:g} %" if prior.recovery else "nothing"
        yield (
            f"For EQD2, it was given in {prior.fractions} fraction(s), {recovered} of it is taken "
            "to be recovered, and its factor plays no part."
        )
    elif prior.recovery:
        yield "Its recovery plays no part, since no organ has an α/β for a sum in EQD2."
    if anatomy.skull and not anatomy.skull.contains(prior.dose.hottest_mm[None])[0]:
        yield "Its maximum lies outside today's head, so check its registration."
    solids = [anatomy.shapes_of(index) for index in range(len(case.targets))] + anatomy.organs
    beyond = [
        repr(structure.name)
        for structure, shapes in zip(case.structures, solids, strict=True)
        if any(np.isnan(prior.dose.at(shape.vertices_mm)).any() for shape in shapes)
    ]
    if beyond:
        yield (
            f"Its grid does not hold all of {', '.join(beyond)}. Outside the grid it is taken as "
            f"zero, though it reaches {prior.dose.greatest_at_the_border_gy:.3g} Gy at the border."
        )


def _treated_again(which: str, prior: PriorDose, case: Case, anatomy: Anatomy) -> list[str]:
    rng = np.random.default_rng(0)
    inside = [
        (case.targets[lesion.target_index].name, lesion.number)
        for lesion in anatomy.lesions
        if np.mean(prior.dose.at(lesion.shape.interior_points(_POINTS, rng)) >= prior.isodose_gy)
        > _INSIDE
    ]
    if not inside:
        return []
    source = "its prescription" if prior.prescription_gy else "half of its maximum"
    return [
        f"{which} reached {prior.isodose_gy:.3g} Gy, {source}, in {lesions_in_words(inside)}. "
        "Check whether that was treated already."
    ]


def _what_is_left(case: Case, name: str, limits: Sequence[DoseLimit]) -> str:
    """Give an organ's earlier dose, and the least and the most that its limits leave."""
    maximum, *of_volumes = (limit for limit in limits if limit.name == name)
    had = f"Of earlier doses, up to {maximum.prior_gy.max():.3g} Gy counts in {name!r}"
    if summing := in_eqd2(case, name):
        eqd2_gy = summing.earlier_gy(maximum.points_mm).max()
        had += f", or {eqd2_gy:.3g} Gy of EQD2 at an α/β of {summing.alpha_beta_gy:g} Gy"
    left = []
    for limit in (each for each in (maximum, *of_volumes) if each.can_bind):
        least, most = (f"{gy:.2f}" for gy in (limit.room_gy.min(), limit.room_gy.max()))
        span = least if least == most else f"from {least} Gy, where it had most, to {most}"
        left.append(f"{span} Gy{'' if limit is maximum else ' outside its exempt volume'}")
    return f"{had}. Today's course may give it {'; and '.join(left)}." if left else f"{had}."
