"""isofront inspect"""

import json
from collections import defaultdict
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from isofront.cli import options
from isofront.cli.output import print_table
from isofront.cli.terminal import say, warn
from isofront.destinations import check_file_destination, write_text
from isofront.readers.case_file import starter_case_file
from isofront.readers.folders import holds_structures
from isofront.readers.inputs import load, names_targets, structures_of
from isofront.readers.inventory import Entry, account, doubts
from isofront.readers.overrides import Overrides
from isofront.readers.provenance import find_drawn, provenance_of
from isofront.readers.structures import (
    Structure,
    StructureSet,
    skull_candidates,
    skull_choice_warnings,
)
from isofront_planning.cases import MatrixCase, organ_stacks, target_stacks
from isofront_planning.errors import InputError
from isofront_planning.geometry import Contours, stack_up
from isofront_planning.patient import check_skull_alone
from isofront_planning.sweep import check_case


def inspect(
    source: Annotated[
        str,
        Argument(
            metavar="FILE", help="A structure file, a folder or zip, a case file, or phantom:ID."
        ),
    ],
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    case_file: Annotated[
        Path | None, Option(metavar="FILE", help="Also write a starter case file.")
    ] = None,
    overwrite: options.Overwrite = False,
    targets: options.Targets = None,
    points: options.Points = None,
    define: options.Define = None,
    lesions: options.Lesions = None,
    organs: options.Organs = None,
    skull: options.Skull = None,
    protocol: options.ProtocolFile = None,
    required: options.Required = None,
    fractions: options.Fractions = None,
    prior: options.Prior = None,
    prior_factor: options.PriorFactor = None,
    registration: options.Registration = None,
    prior_fractions: options.PriorFractions = None,
    prior_recovery: options.PriorRecovery = None,
    alpha_beta: options.AlphaBeta = None,
) -> None:
    """List the structures and files of an input, and what planning it would warn of."""
    given = options.overrides(targets, organs, None, skull)
    given = options.with_protocol(given, protocol, required, None, fractions)
    given = options.with_courses(
        given, prior, prior_factor, registration, prior_fractions, prior_recovery, alpha_beta
    )
    given = options.with_structures(given, define, points, lesions)
    found = structures_of(source, given)
    if case_file:
        if not Path(source).exists() or not holds_structures(Path(source)):
            raise InputError("A starter case file is made from a structure file or a folder.")
        check_file_destination(case_file, overwrite, found.source.files)
        starter = starter_case_file(found, Path(source), case_file)
        write_text(case_file, starter, overwrite, found.source.files)
    rows = [_describe(structure) for structure in found]
    if targets or points or organs or protocol or required or prior or names_targets(source):
        head, warnings, inventory = _with_roles(source, found, given)
    else:
        head, warnings = _without_roles(found, skull)
        inventory = found.source.inventory
    faults = [f"{row['name']}: {row['error']}" for row in rows if "error" in row]
    warnings = list(dict.fromkeys([*doubts(inventory), *found.source.warnings, *warnings, *faults]))
    if as_json:
        entries = list(map(asdict, inventory))
        print(
            json.dumps({"structures": rows, "warnings": warnings, "inventory": entries}, indent=2)
        )
        return
    cells = [
        [
            found.unique_name(structure),
            "–" if row["volume_cc"] is None else f"{row['volume_cc']:.4f}",
            str(row["parts"]),
            ", ".join(f"{x:z.1f}" for x in row["centroid_mm"] or ()) or "–",
            f"{structure.roi_type} (the skull)".strip()
            if structure.contours is head
            else structure.roi_type,
        ]
        for structure, row in zip(found, rows, strict=True)
    ]
    print_table(["Structure", "Volume (cc)", "Parts", "Centroid (LPS, mm)", "Type"], cells)
    lines = account(inventory)
    for line in lines:
        (warn if line in warnings else say)(line)
    for warning in warnings:
        if warning not in lines:
            warn(warning)


def _describe(structure: Structure) -> dict[str, Any]:
    row = {"name": structure.name, "number": structure.number, "type": structure.roi_type}
    if definition := structure.contours.definition:
        row["definition"] = definition
    if structure.point_mm:
        return row | {"volume_cc": 0, "parts": 0, "centroid_mm": list(structure.point_mm)}
    try:
        stacks = stack_up(structure.usable_contours)
    except InputError as error:
        return row | {"volume_cc": None, "parts": 0, "centroid_mm": None, "error": str(error)}
    volumes = [stack.volume_mm3 for stack in stacks]
    centroids = [stack.centroid_mm for stack in stacks]
    return row | {
        "volume_cc": sum(volumes) / 1000,
        "parts": len(stacks),
        "centroid_mm": np.average(centroids, 0, volumes).round(3).tolist() if stacks else None,
    }


def _with_roles(
    source: str, found: StructureSet, given: Overrides
) -> tuple[Contours | None, list[str], list[Entry]]:
    """Find the skull, the warnings of planning and the inventory. A refusal is one more warning."""
    try:
        case = load(source, given)
        warnings = provenance_of(case).warnings + check_case(case)
    except InputError as error:
        return None, [f"This cannot be planned. {error}"], found.source.inventory
    skull = None if isinstance(case, MatrixCase) else case.skull
    head = skull and find_drawn(skull, (structure.contours for structure in found))
    return head, warnings, provenance_of(case).inventory


def _without_roles(found: StructureSet, skull: str | None) -> tuple[Contours | None, list[str]]:
    """The skull, and the warnings of each other structure as a target and as an organ."""
    candidates = skull_candidates(found, [])
    if skull:
        candidates = [] if skull.lower() == "none" else [found[skull]]
    warnings = skull_choice_warnings(candidates)
    for structure in found:
        if structure not in candidates and structure.contours.outlines_mm:
            for as_solids in (target_stacks, organ_stacks):
                with suppress(InputError):  # It may be meant for neither role.
                    as_solids(structure.name, structure.contours, warnings)
    frames = defaultdict(list)
    for structure in found:
        frames[structure.frame_of_reference].append(repr(structure.name))
    if len(frames.keys() - {""}) > 1:
        groups = "; ".join(", ".join(names) for frame, names in frames.items() if frame)
        warnings.append(
            f"These are in different frames of reference, and cannot be mixed: {groups}."
        )
    head = candidates[0].contours if candidates else None
    return head, warnings + check_skull_alone(head)
