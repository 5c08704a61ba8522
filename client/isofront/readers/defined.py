"""Adds the structures that a user or a protocol defines to those of an input."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce

from isofront.readers.inventory import Entry, Standing, doubts, lesion_name
from isofront.readers.provenance import noted
from isofront.readers.structures import Structure, StructureSet
from isofront_planning.cases import Definition, Definitions, Geometry, UnknownName, loose
from isofront_planning.errors import InputError
from isofront_planning.geometry import Contours, union

#: The `roi_type` of a defined structure.
DEFINED = "DEFINED"
#: The outcome of a structure that another is defined from.
IN_A_DEFINITION = "in a definition"


def with_defined(
    found: StructureSet,
    own: Sequence[Definition],
    of_protocol: Sequence[Definition] = (),
    in_role: Callable[[str], list[Structure]] = lambda name: [],
    is_organ: Callable[[str], bool] = lambda name: False,
) -> StructureSet:
    """The input's structures and then the defined ones, with a warning that says what each is.

    A protocol's definition gives way to a structure of that name, and is left out if it names one
    that is absent. `in_role` finds the structures that a protocol means by one of its own names.
    """
    taken = {loose(s.name) for s in found if s.is_drawn}
    for clash in (each for each in own if loose(each.name) in taken):
        raise InputError(
            f"{clash.name!r} cannot be defined, since the input has a structure of that name. "
            "Give it a new name."
        )
    taken |= {loose(each.name) for each in own}
    usable = [replace(d, is_general=True) for d in of_protocol if loose(d.name) not in taken]
    notes = [
        f"{each.name!r} is there already, so the protocol's definition of it is not used."
        for each in of_protocol
        if loose(each.name) in taken
    ]
    used: list[Structure] = []

    def lookup(name: str) -> Geometry | None:
        named = found.get(name)
        matches = in_role(name)
        # A role's name stands for all that take the role, and so for a namesake's twins too.
        if named and named not in matches:
            matches = [named]
        used.extend(matches)
        if len({s.frame_of_reference for s in used} - {""}) > 1:
            names = " and ".join(dict.fromkeys(repr(s.name) for s in used))
            raise InputError(f"{names} are in different frames of reference, and cannot be mixed.")
        if matches and matches != [named]:
            notes.append(
                f"In definitions, {name!r} is {' and '.join(repr(s.name) for s in matches)}."
            )
        return _geometry_of(matches) if matches else None

    definitions = Definitions([*own, *usable], lookup, is_organ)
    structures = list(found)
    for definition in (*own, *usable):
        try:
            geometry = definitions.geometry(definition)
        except UnknownName as error:
            if definition in own:
                present = ", ".join(repr(structure.name) for structure in found)
                raise InputError(f"{error} Those present are: {present}.") from None
            notes.append(f"The protocol's {error} It is left out.")
            continue
        number = max((structure.number for structure in structures), default=0) + 1
        structures.append(new := _as_structure(definition, geometry, number, found, used))
        size = "" if new.point_mm else f", which has {new.volume_cc:.3g} cc"
        notes.append(f"{new.name!r} is defined as {new.contours.definition}{size}.")
    entries = [
        Entry("structure", found.unique_name(s), Standing.USED, IN_A_DEFINITION) for s in used
    ]
    entries += [
        Entry("lesion", lesion_name(loss.structure, loss.part), Standing.DOUBTFUL, loss.cause)
        for loss in definitions.losses
    ]
    entries = list(dict.fromkeys(entries))
    warnings = [*doubts(entries), *found.source.warnings, *definitions.warnings, *notes]
    source = replace(
        found.source,
        warnings=list(dict.fromkeys(warnings)),
        inventory=found.source.inventory + entries,
    )
    return StructureSet(structures, source)


def _geometry_of(structures: list[Structure]) -> Geometry:
    for empty in (structure for structure in structures if not structure.is_drawn):
        state = f"has {empty.remark}" if empty.remark else "is empty"
        raise InputError(f"{empty.name!r} {state}, so nothing can be defined from it.")
    return structures[0].point_mm or reduce(union, (s.usable_contours for s in structures))


def _as_structure(
    definition: Definition,
    geometry: Geometry,
    number: int,
    found: StructureSet,
    used: list[Structure],
) -> Structure:
    """Make a structure, with the patient and the frame of reference of what it was made from."""
    provenance = noted(used[0].contours) if used else found.source
    is_volume = isinstance(geometry, Contours)
    contours = geometry if isinstance(geometry, Contours) else Contours(())
    if not is_volume:
        contours = replace(contours, definition=definition.expression)
    return Structure(
        definition.name,
        replace(contours, provenance=provenance),
        number,
        DEFINED,
        provenance.frame_of_reference,
        point_mm=None if isinstance(geometry, Contours) else geometry,
    )
