"""Opens a result on the start page again, as the structures and the choices that made its case."""

from contextlib import suppress
from dataclasses import dataclass, replace
from os.path import commonpath
from pathlib import Path

from isofront.folder import load_result
from isofront.kept_input import kept_inputs
from isofront.navigator.start.choices import Choices, Row, as_typed
from isofront.readers.case_source import CaseSource
from isofront.readers.defined import with_defined
from isofront.readers.folders import read_among, read_structure_set
from isofront.readers.inventory import doubts
from isofront.readers.lesion_choices import LATER_SUFFIX, OFF
from isofront.readers.point_targets import OUTLINE_SUFFIX
from isofront.readers.provenance import Provenance, find_drawn, provenance_of
from isofront.readers.structures import Structure, StructureSet, structure_set
from isofront.readers.survey import Kind, identify, of_kind
from isofront_planning.cases import (
    Case,
    PriorDose,
    Target,
    is_rate_assumed,
    parse_definitions,
    parts_of,
    sum_of,
)
from isofront_planning.errors import InputError
from isofront_planning.geometry import Contours

_HOLDERS = Kind.STRUCTURE_SET, Kind.SEGMENTATION, Kind.VOLUME, Kind.ARCHIVE


@dataclass(frozen=True, eq=False)
class Revision:
    """A result that is being revised. It is not changed: its revision is a new result."""

    folder: Path
    case: Case
    #: Its case's own, and those of its input that had no role, if that can still be read.
    structures: StructureSet
    choices: Choices

    @property
    def courses(self) -> tuple[PriorDose, ...]:
        """Its earlier courses, which lie in its own frame already."""
        return parts_of(self.case.prior)

    def carried_over(self, case: Case, with_courses: bool) -> Case:
        """Give a revised case all of the earlier one's that the page has no field for."""
        kept = "machine_toml", "setup_error_mm", "repair_model"
        courses = [
            *(self.courses if with_courses else ()),
            *parts_of(case.prior),
        ]
        return replace(
            case, prior=sum_of(courses), **{name: getattr(self.case, name) for name in kept}
        )


def revision_of(folder: Path) -> Revision:
    """Read a result for revising."""
    result = load_result(folder)
    case = result.case
    if not isinstance(case, Case) or case.kernels or case.isocentres_mm is not None:
        raise InputError(
            "This case brings its own matrices, kernels or isocentres. Change its case file, and "
            "plan it again."
        )
    source = provenance_of(case)
    drawn, rows = _drawn(case)
    spare = _input_of(folder, source, list(drawn.values()))
    spare_set = StructureSet(spare, source)
    defined = {name: c.definition for name, c in drawn.items() if _is_made_from(spare_set, name, c)}
    kept = {name: contours for name, contours in drawn.items() if name not in defined}
    spare = [
        s
        for s in spare
        if s.name not in drawn and not (s.solids and find_drawn(s.contours, kept.values()))
    ]
    frame = source.frame_of_reference
    own = [
        Structure(name, contours, 0, frame_of_reference=frame) for name, contours in kept.items()
    ]
    numbered = [replace(s, number=n) for n, s in enumerate([*own, *spare], 1)]
    day = str(case.dose_rate_date or "")
    maxima = [f"{t.name} max <= {t.max_dose_gy:g} Gy" for t in case.targets if t.max_dose_gy]
    choices = Choices(
        rows=rows,
        define="\n".join(f"{name} = {text}" for name, text in defined.items()),
        require="\n".join([*map(as_typed, case.requirements), *maxima]),
        goals="\n".join(map(as_typed, case.goals)),
        fractions=case.fractions,
        dose_rate="" if is_rate_assumed(case) else f"{case.dose_rate_gy_per_min:.6g}",
        calibrated_on=day,
        treated_on=day,
        gamma_angle_deg=case.gamma_angle_deg,
        leksell=f"matrix = {case.leksell.matrix.tolist()}" if case.leksell else "",
        front=result.settings.front or Choices().front,
        deliverable=result.settings.deliverable or not result.settings.front,
    )
    # What was said of the earlier choices no longer holds.
    files = [entry for entry in source.inventory if entry.kind == "file"]
    warnings = doubts(files)
    if case.prior:
        warnings.append(f"Earlier courses that are kept lie as {folder.name} has them.")
    source = replace(source, warnings=warnings, inventory=files)
    return Revision(folder, case, structure_set(numbered, source), choices)


def _drawn(case: Case) -> tuple[dict[str, Contours], list[Row]]:
    """List the contours that a case was given, by name, and the row of each."""
    drawn = {target.name: target.contours for target in case.targets}
    rows = list(map(_row, case.targets))
    for organ in case.organs:
        if (name := organ.name.removesuffix(OUTLINE_SUFFIX)) in drawn:
            drawn[name] = organ.contours
        elif not organ.name.endswith(LATER_SUFFIX):
            drawn[organ.name] = organ.contours
            dose, ratio = (f"{gy:g}" if gy else "" for gy in (organ.limit_gy, organ.alpha_beta_gy))
            rows.append(Row(name=organ.name, role="organ", dose=dose, alpha_beta=ratio))
        elif (name := organ.name.removesuffix(LATER_SUFFIX)).rpartition(" lesion ")[0] not in drawn:
            drawn[name] = replace(organ.contours, definition="")  # A whole target was left out.
            rows.append(Row(name=name, role="organ"))
    if case.skull:
        drawn[name := "Head" if "Skull" in drawn else "Skull"] = case.skull
        rows.append(Row(name=name, role="skull"))
    return drawn, rows


def _row(target: Target) -> Row:
    usual_gy = target.prescription_gy
    own = enumerate(target.lesion_prescriptions_gy, 1)
    return Row(
        name=target.name,
        role="point" if target.point_mm else "target",
        dose=f"{usual_gy:g}",
        lesions={number: f"{gy:g}" if gy else OFF for number, gy in own if gy != usual_gy},
        collimator_mm=target.collimator_mm,
    )


def _input_of(folder: Path, source: Provenance, drawn: list[Contours]) -> list[Structure]:
    """Read the structures of a result's input, where it has kept that or where that was."""
    for kept in [*kept_inputs(folder), None]:
        with suppress(InputError, OSError, ValueError):
            found = read_structure_set(kept) if kept else _read_again(source)
            is_same = found.source.identity.get("PatientID") == source.identity.get("PatientID")
            own = [structure.contours for structure in found]
            if is_same and all(c.definition or find_drawn(c, own) for c in drawn):
                return found.structures
    return []


def _read_again(source: Provenance) -> StructureSet:
    if source.description.startswith("phantom:"):
        return CaseSource(source.description).structures(None)
    files = of_kind((identify(Path(file)) for file in source.files), *_HOLDERS)
    if len(files) == 1:
        return read_structure_set(files[0].path)
    return read_among(files, Path(commonpath([file.path for file in files])), source.description)


def _is_made_from(found: StructureSet, name: str, contours: Contours) -> bool:
    """Say whether a definition still gives these contours, so that it can be offered for change."""
    if contours.definition.startswith("point "):
        return True
    with suppress(InputError):
        others = StructureSet([s for s in found if s.name != name], found.source)
        made = with_defined(others, parse_definitions([f"{name} = {contours.definition}"]))
        return find_drawn(made[name].contours, [contours]) is not None
    return False
