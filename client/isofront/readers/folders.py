"""Finds structures by what files hold, not by their names: in a file, a folder or an archive."""

import hashlib
import os
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from pydicom import Dataset, uid

from isofront.readers.archives import looks_like_zip, unpacked
from isofront.readers.dicom import looks_like_dicom, read_header, reading
from isofront.readers.labelmaps import looks_like_label_map, read_label_map
from isofront.readers.provenance import Provenance, merged
from isofront.readers.rtstruct import read_rtstruct
from isofront.readers.segmentations import read_segmentation
from isofront.readers.series import Image, referenced_images, with_images
from isofront.readers.structures import Structure, StructureSet, changing_provenance
from isofront.readers.text import check_file
from isofront.readers.voxels import NotALabelMap
from isofront_planning import size_limits
from isofront_planning.cases import loose
from isofront_planning.errors import InputError
from isofront_planning.geometry import Contours


@dataclass
class _Contents:
    #: DICOM files are keyed by their digest, since an export may hold one twice.
    structure_sets: dict[str, Path] = field(default_factory=dict)
    segmentations: dict[str, Path] = field(default_factory=dict)
    masks: list[Path] = field(default_factory=list)
    images: list[Image] = field(default_factory=list)


def holds_structures(path: Path) -> bool:
    if path.is_dir():
        return True
    head = head_of(path)
    return looks_like_dicom(head) or looks_like_label_map(head) or looks_like_zip(head)


def read_structure_set(path: Path) -> StructureSet:
    if path.is_dir():
        return _read_folder(path, path.resolve().name)
    if path.is_file() and looks_like_zip(head_of(path)):
        return _read_archive(path)
    check_file(path)
    if is_dicomdir(path):
        return read_structure_set(path.parent)
    if looks_like_label_map(head := head_of(path)):
        return read_label_map(path, head)
    if looks_like_dicom(head):
        return _read_dicom(path, [])
    raise InputError(
        f"{path} is not an RTSTRUCT, SEG, NIfTI, NRRD or zip file, or its start is damaged."
    )


def head_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4096)


def is_dicomdir(path: Path) -> bool:
    """Whether it is a disc's index, which stands for the folder that it is in."""
    return (
        looks_like_dicom(head := head_of(path))
        and uid.MediaStorageDirectoryStorage.encode() in head[:400]
    )


def _read_dicom(path: Path, images: list[Image]) -> StructureSet:
    with reading(path) as dataset:
        reader = read_segmentation if dataset.get("Modality") == "SEG" else read_rtstruct
        found = reader(path, dataset)
        referenced = referenced_images(dataset) if images else set()
    return changing_provenance(found, lambda each: with_images(each, images, referenced))


def _read_archive(path: Path) -> StructureSet:
    """Read an archive, and name its images as if it were a folder."""
    with unpacked(path) as folder:
        found = _read_folder(folder, path.name)

    def in_archive(provenance: Provenance) -> Provenance:
        images = [
            path.resolve() / Path(file).relative_to(folder) for file in provenance.image_files
        ]
        return replace(provenance, image_files=list(map(str, images)), files=[str(path.resolve())])

    return changing_provenance(found, in_archive)


def _read_folder(folder: Path, name: str) -> StructureSet:
    contents = _sort_files(folder)
    if len(contents.structure_sets) > 1:
        paths = [str(path.relative_to(folder)) for path in contents.structure_sets.values()]
        raise InputError(
            f"{folder} holds {len(paths)} structure sets: {', '.join(paths)}. Name one of them."
        )
    if contents.structure_sets:
        (path,) = contents.structure_sets.values()
        return _with_segmentations(_read_dicom(path, contents.images), contents)
    sets = [_read_dicom(path, contents.images) for path in contents.segmentations.values()]
    notes = []
    for path in contents.masks:
        try:
            sets.append(_named_after(path, read_structure_set(path)))
        except NotALabelMap:
            notes.append(f"{path.name} holds an image, not a mask, and was left out.")
    structures = [structure for each in sets for structure in each]
    if not structures:
        raise InputError(f"{folder} holds no RTSTRUCT, SEG, NIfTI or NRRD mask. Check the export.")
    whole = merged([*(each.source for each in sets), Provenance(warnings=notes)])
    found = StructureSet([replace(s, number=n) for n, s in enumerate(structures, 1)], whole)
    return changing_provenance(
        found, lambda each: replace(each, description=name, warnings=whole.warnings)
    )


def _with_segmentations(drawn: StructureSet, contents: _Contents) -> StructureSet:
    """An RTSTRUCT's structures, and then those of each SEG beside it that have new names."""
    structures = list(drawn)
    sources = [drawn.source]
    notes = []
    for path in contents.segmentations.values():
        try:
            segments = _read_dicom(path, contents.images)
        except InputError as error:
            notes.append(f"A segmentation was left out: {error}")
            continue
        sources.append(segments.source)
        for segment in segments:
            if any(loose(s.name) == loose(segment.name) and s.contours.outlines_mm for s in drawn):
                segment = replace(segment, name=f"{path.stem}:{segment.name}")
                notes.append(
                    f"A segment has the name of a contoured structure, and is {segment.name!r}."
                )
            number = max((each.number for each in structures), default=0) + 1
            structures.append(replace(segment, number=number))
    if contents.masks:
        names = ", ".join(path.name for path in contents.masks[:5])
        notes.append(f"Beside a structure set, no mask is read: {names}. Name one in a case file.")
    whole = merged([*sources, Provenance(warnings=notes)])
    return changing_provenance(
        StructureSet(structures, whole),
        lambda each: replace(each, warnings=whole.warnings, files=whole.files),
    )


def _named_after(path: Path, found: StructureSet) -> StructureSet:
    """Name a mask after its file, and the labels of a label map as FILE:LABEL."""
    stem = re.sub(r"(\.seg)?\.(nii(\.gz)?|nrrd|nhdr)$", "", path.name)
    is_alone = len(found.structures) == 1
    named = [replace(s, name=stem if is_alone else f"{stem}:{s.name}") for s in found]
    return StructureSet(named or [Structure(stem, Contours(()), 0)], found.source)


def _sort_files(folder: Path) -> _Contents:
    contents = _Contents()
    for path in files_in(folder):
        # Whatever else a folder holds, readable or not, is no concern of ours.
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            if looks_like_label_map(head := head_of(path)):
                contents.masks.append(path)
            elif looks_like_dicom(head):
                _sort_dicom(path, read_header(path), contents)
    return contents


def is_structure_set(header: Dataset) -> bool:
    """Whether a DICOM file is an RTSTRUCT, by its modality or its class."""
    sop_class = header.get("SOPClassUID")
    return bool(header.get("Modality") == "RTSTRUCT" or sop_class == uid.RTStructureSetStorage)


def _sort_dicom(path: Path, header: Dataset, contents: _Contents) -> None:
    modality = header.get("Modality")
    if is_structure_set(header):
        contents.structure_sets.setdefault(digest_of(path), path)
    elif modality == "SEG":
        contents.segmentations.setdefault(digest_of(path), path)
    elif modality in ("CT", "MR"):
        uids = (
            header.FrameOfReferenceUID,
            header.SeriesInstanceUID,
            header.get("SOPInstanceUID", ""),
        )
        contents.images.append(Image(str(path.resolve()), *uids))


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def files_in(folder: Path) -> list[Path]:
    found: list[Path] = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith((".", "__MACOSX"))]
        found += [path for name in names if (path := Path(parent, name)).is_file()]
        size_limits.require_within(len(found), size_limits.FILES, f"files in {folder}")
    return sorted(found)
