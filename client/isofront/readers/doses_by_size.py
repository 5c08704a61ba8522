"""Prescribes to each lesion by its size, from a protocol's table."""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from isofront.readers.case_file import Dose
from isofront.readers.toml_files import TomlTable
from isofront_planning.cases import parse_dose_gy, target_stacks
from isofront_planning.errors import InputError
from isofront_planning.geometry import Contours

#: A diameter is compared as it is printed, to this many decimals of a millimetre.
_DECIMALS_MM = 1


class SizeClass(TomlTable):
    """The dose for lesions up to a longest diameter."""

    up_to_mm: Annotated[float, Field(gt=0)]
    prescription_gy: Dose


def doses_by_size(
    name: str, contours: Contours, classes: Sequence[SizeClass], warnings: list[str]
) -> list[float]:
    """The prescription of each of a target's lesions in Gy, from the largest to the smallest."""
    ascending = sorted(classes, key=lambda each: each.up_to_mm)
    chosen = []
    for number, stack in enumerate(target_stacks(name, contours, []), 1):
        diameter_mm = round(stack.diameter_mm, _DECIMALS_MM)
        fitting = [each for each in ascending if diameter_mm <= each.up_to_mm]
        if not fitting:
            raise InputError(
                f"Lesion {number} of {name!r} is {diameter_mm:g} mm across, and the protocol has "
                f"doses only up to {ascending[-1].up_to_mm:g} mm. Add a row to its by_size, or "
                "give the dose with --target."
            )
        chosen.append((fitting[0].up_to_mm, parse_dose_gy(fitting[0].prescription_gy, name)))
    counts = (
        f"{dose_gy:g} Gy to {count} lesion(s) of up to {up_to_mm:g} mm"
        for (up_to_mm, dose_gy), count in sorted(Counter(chosen).items())
    )
    warnings.append(f"By longest diameter, {name!r} is prescribed {', and '.join(counts)}.")
    return [dose_gy for _, dose_gy in chosen]
