"""Reads the masks of a folder, and tells by their grids whether they belong together."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np

from isofront.readers.inventory import Standing, Verdicts
from isofront.readers.labelmaps import read_label_map, read_volume
from isofront.readers.patterns import unnumbered
from isofront.readers.provenance import Provenance
from isofront.readers.structures import Structure, StructureSet
from isofront.readers.voxels import IsAScan, NotALabelMap, Volume
from isofront_planning.errors import InputError
from isofront_planning.geometry import Contours

_SUFFIX = re.compile(r"(\.seg)?\.(nii(\.gz)?|nrrd|nhdr|mha|mhd)$", re.IGNORECASE)
#: These names say nothing of what a label is: its number, or 3D Slicer's default.
_UNNAMED = re.compile(r"(Segment_?)?\d+")
#: Two grids that agree to this are the same, but for the rounding of their headers.
_SAME_MM = 0.01


def read_masks(paths: Sequence[Path], verdicts: Verdicts) -> list[StructureSet]:
    """Read each file that is a mask. What the others are goes into `verdicts`."""
    sets = {}
    scans = []
    for path in paths:
        try:
            sets[path] = _named_after(path, read_label_map(path))
        except IsAScan:
            scans.append(path)
            verdicts[path] = Standing.LEFT_OUT, "an image, not a mask"
        except NotALabelMap as error:
            verdicts[path] = Standing.DOUBTFUL, str(error).replace(str(path), "it").rstrip(".")
    volumes = volumes_of(paths)
    notes = [note for path in sets for note in _lost_geometry(path, volumes)]
    if len(groups := by_scan({path: volumes[path] for path in sets})) > 1:
        notes.append(
            f"{groups[0][0].name} and {groups[1][0].name} are masks of different scans, and are "
            "planned as one head. If they are of different patients, use `isofront cohort`."
        )
    shown = [scan for scan in scans if all(overlap([volumes[scan], volumes[p]]) for p in sets)][:1]
    verdicts |= dict.fromkeys(shown, (Standing.USED, "the images"))
    source = Provenance(image_files=[str(path.resolve()) for path in shown], warnings=notes)
    return [*sets.values(), StructureSet([], source)]


def volumes_of(paths: Sequence[Path]) -> dict[Path, Volume]:
    """Read the header of each file that has a readable one."""
    volumes = {}
    for path in paths:
        with suppress(InputError):  # Its reader will say what is wrong with it.
            volumes[path] = read_volume(path)
    return volumes


def by_scan(volumes: Mapping[Path, Volume]) -> list[list[Path]]:
    """Divide masks by patient, where one folder holds the like masks of several.

    They are then on different grids, each of which has the same names but for their numbers.
    """
    scans: list[list[Path]] = []
    for path, volume in volumes.items():
        if own := next((s for s in scans if _are_of_one_scan(volumes[s[0]], volume)), None):
            own.append(path)
        else:
            scans.append([path])
    names = {frozenset(unnumbered(stem_of(path)) for path in scan) for scan in scans}
    return scans if len(names) == 1 else [list(volumes)]


def overlap(volumes: Sequence[Volume]) -> bool:
    """Say whether some grids could be of one head: any two have the same voxels, or meet."""
    for first, second in combinations(volumes, 2):
        (low, high), (other_low, other_high) = _bounds_mm(first), _bounds_mm(second)
        meet = (low <= other_high).all() and (other_low <= high).all()
        if not (meet or _have_the_same_voxels(first, second)):
            return False
    return True


def stem_of(path: Path) -> str:
    """Give a mask's file name without its endings."""
    return _SUFFIX.sub("", path.name)


def known_by_file(path: Path, found: StructureSet) -> StructureSet:
    """Let protocols know a mask by its file's name, where its own name has no role.

    Among several segments, only those without a name have their file's.
    """
    stem = stem_of(path)
    known = []
    for structure in found:
        known_as: tuple[str, ...] = (structure.name,)
        if _is_alone(structure, found):
            known_as += (stem,)
        elif _UNNAMED.fullmatch(structure.name):
            known_as += (f"{stem}:{structure.name}",)
        known.append(
            structure if structure.known_as == () else replace(structure, known_as=known_as)
        )
    return StructureSet(known, found.source)


def _named_after(path: Path, found: StructureSet) -> StructureSet:
    """Name a mask after its file, and the labels of a label map as FILE:LABEL."""
    stem = stem_of(path)
    named = []
    for structure, known in zip(found, known_by_file(path, found), strict=True):
        name = stem if _is_alone(structure, found) else f"{stem}:{structure.name}"
        if known.known_as and _UNNAMED.fullmatch(structure.name):
            # Every mask has a label 1, so among several files a number is no name.
            known = replace(known, known_as=known.known_as[1:])
        named.append(replace(known, name=name))
    return StructureSet(named or [Structure(stem, Contours(()), 0)], found.source)


def _is_alone(structure: Structure, found: StructureSet) -> bool:
    return [each for each in found if each.is_drawn] == [structure]


def _lost_geometry(path: Path, volumes: Mapping[Path, Volume]) -> list[str]:
    """Warn of a mask that was saved without a place, beside a file of its shape that has one."""
    mask = volumes[path]
    for other_path, other in volumes.items():
        if _is_unplaced(mask) and other.shape == mask.shape and not _is_unplaced(other):
            return [
                f"{path.name} has voxels of 1 mm from (0, 0, 0), while {other_path.name} has the "
                "same shape and lies elsewhere. The mask has probably lost its geometry, so that "
                "its size and place are wrong. Save it again with the image's."
            ]
    return []


def _is_unplaced(volume: Volume) -> bool:
    return np.allclose(np.abs(volume.index_to_lps_mm), np.eye(4))


def _are_of_one_scan(first: Volume, second: Volume) -> bool:
    """Say whether two grids are the same, or are different crops of one."""
    if not _have_the_same_voxels(first, second):
        return False
    axes, shift_mm = first.index_to_lps_mm[:3, :3], (second.index_to_lps_mm - first.index_to_lps_mm)
    if first.shape == second.shape:
        return bool(np.abs(shift_mm).max() < _SAME_MM)
    voxels = np.linalg.lstsq(axes, shift_mm[:3, 3])[0]
    return bool(np.abs(axes @ (voxels - voxels.round())).max() < _SAME_MM)


def _have_the_same_voxels(first: Volume, second: Volume) -> bool:
    steps_mm = first.index_to_lps_mm[:3, :3], second.index_to_lps_mm[:3, :3]
    return np.allclose(*steps_mm, rtol=0, atol=_SAME_MM)


def _bounds_mm(volume: Volume) -> tuple[np.ndarray, np.ndarray]:
    spans_mm = volume.index_to_lps_mm[:3, :3] * volume.shape
    origin_mm = volume.index_to_lps_mm[:3, 3]
    return origin_mm + spans_mm.clip(max=0).sum(1), origin_mm + spans_mm.clip(min=0).sum(1)
