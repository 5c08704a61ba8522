"""Reads the structures of a file, a folder or a zip, and accounts for each of its files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from isofront.readers.archives import looks_like_zip, unpacked
from isofront.readers.dicom import looks_like_dicom, reading
from isofront.readers.inventory import Entry, Standing, Verdicts, doubts
from isofront.readers.labelmaps import looks_like_label_map, read_label_map
from isofront.readers.mask_folders import known_by_file, read_masks
from isofront.readers.provenance import Provenance, merged
from isofront.readers.rtstruct import read_rtstruct
from isofront.readers.segmentations import read_segmentation
from isofront.readers.series import Image, with_images
from isofront.readers.structures import StructureSet, changing_provenance
from isofront.readers.survey import File, Kind, distinct, head_of, identify, of_kind, survey
from isofront.readers.text import check_file
from isofront_planning.cases import loose
from isofront_planning.errors import InputError

#: A zip in a zip is read. Any deeper, one that holds itself could go on for ever.
_DEEPEST_ZIP = 2
#: For files that a reader has not accounted for, by their kind.
_UNUSED = {
    Kind.STRUCTURE_SET: (Standing.LEFT_OUT, "a copy"),
    Kind.SEGMENTATION: (Standing.LEFT_OUT, "a copy"),
    Kind.VOLUME: (Standing.DOUBTFUL, "beside a structure set; name it in a case file to use it"),
    Kind.IMAGE: (Standing.LEFT_OUT, "images that the structures were not drawn on"),
    Kind.ARCHIVE: (Standing.DOUBTFUL, "a zip that was not opened"),
}


def holds_structures(path: Path) -> bool:
    """Say whether a path is for this reader, and so is no case file."""
    if path.is_dir():
        return True
    head = head_of(path)
    return looks_like_dicom(head) or looks_like_label_map(head) or looks_like_zip(head)


def read_structure_set(path: Path, depth: int = 0) -> StructureSet:
    """Read any input but a case file or a phantom. It lies within `depth` zips."""
    if path.is_dir():
        return read_among(survey(path), path, path.resolve().name, depth)
    check_file(path, most_bytes=None)
    if looks_like_zip(head := head_of(path)):
        return _read_archive(path, depth + 1)
    check_file(path)
    if (file := identify(path)).kind == Kind.INDEX:  # It stands for the folder that it is in.
        return read_structure_set(path.parent)
    if file.kind == Kind.VOLUME:
        found = known_by_file(path, read_label_map(path))
    elif looks_like_dicom(head):
        found = _read_dicom(path, [])
    else:
        detail = f" It is {file.detail}." if file.kind == Kind.UNREADABLE else ""
        raise InputError(
            f"{path} is not an RTSTRUCT, SEG, NIfTI, NRRD, MetaImage or zip file, or its start is "
            f"damaged.{detail}"
        )
    entry = Entry("file", path.name, Standing.USED, file.description)
    return changing_provenance(found, lambda each: replace(each, inventory=[entry]))


def read_among(files: Sequence[File], folder: Path, name: str, depth: int = 0) -> StructureSet:
    """Read the one patient that some files in a folder hold. The input is called by `name`."""
    verdicts: Verdicts = {}
    images = [file.image for file in files if file.image]
    structure_sets = distinct(of_kind(files, Kind.STRUCTURE_SET))
    segmentations = [file.path for file in distinct(of_kind(files, Kind.SEGMENTATION))]
    volumes = [file.path for file in of_kind(files, Kind.VOLUME)]
    archives = of_kind(files, Kind.ARCHIVE)
    if len(structure_sets) > 1:
        paths = [str(file.path.relative_to(folder)) for file in structure_sets]
        raise InputError(
            f"{folder} holds {len(paths)} structure sets: {', '.join(paths)}. Name one of them."
        )
    if structure_sets:
        drawn = _read_dicom(structure_sets[0].path, images)
        found = _with_segmentations(drawn, segmentations, images, verdicts)
    elif len(archives) == 1 and not (segmentations or volumes) and depth < _DEEPEST_ZIP:
        found = read_structure_set(archives[0].path, depth)
    else:
        sets = [_read_dicom(path, images) for path in segmentations]
        found = _joined([*sets, *read_masks(volumes, verdicts)], name)
    entries = _file_entries(files, folder, found.source, verdicts)
    if not found.structures and not structure_sets:
        lack = f"{folder} holds no RTSTRUCT, SEG or mask. Check the export."
        raise InputError(" ".join([lack, *doubts(entries)]))
    whole = found.source
    warnings, entries = [*doubts(entries), *whole.warnings], entries + whole.inventory
    return changing_provenance(
        found, lambda each: replace(each, warnings=warnings, files=whole.files, inventory=entries)
    )


def _read_dicom(path: Path, images: list[Image]) -> StructureSet:
    with reading(path) as dataset:
        reader = read_segmentation if dataset.get("Modality") == "SEG" else read_rtstruct
        found = reader(path, dataset)
        # Each frame of reference among the structures has images of its own.
        by_frame: dict[str, Provenance] = {}

        def in_its_frame(each: Provenance) -> Provenance:
            if each.frame_of_reference not in by_frame:
                by_frame[each.frame_of_reference] = with_images(each, images, dataset)
            return by_frame[each.frame_of_reference]

        return changing_provenance(found, in_its_frame)


def _read_archive(path: Path, depth: int) -> StructureSet:
    """Read an archive, and name its images as if it were a folder."""
    with unpacked(path) as folder:
        found = read_among(survey(folder), folder, path.name, depth)

    def in_archive(provenance: Provenance) -> Provenance:
        images = [
            path.resolve() / Path(file).relative_to(folder) for file in provenance.image_files
        ]
        return replace(provenance, image_files=list(map(str, images)), files=[str(path.resolve())])

    return changing_provenance(found, in_archive)


def _joined(sets: list[StructureSet], name: str) -> StructureSet:
    """Join the structures of several files, and number them anew."""
    structures = [structure for each in sets for structure in each]
    whole = merged([*(each.source for each in sets), Provenance()])
    found = StructureSet([replace(s, number=n) for n, s in enumerate(structures, 1)], whole)
    scans = [file for each in sets if not each.source.identity for file in each.source.image_files]
    return changing_provenance(
        found, lambda each: replace(each, description=name, image_files=each.image_files or scans)
    )


def _with_segmentations(
    drawn: StructureSet, paths: list[Path], images: list[Image], verdicts: Verdicts
) -> StructureSet:
    """Add to an RTSTRUCT's structures those of each SEG beside it."""
    structures = list(drawn)
    sources = [drawn.source]
    notes = []
    for path in paths:
        try:
            segments = _read_dicom(path, images)
        except InputError as error:
            verdicts[path] = Standing.DOUBTFUL, str(error).replace(str(path), "it").rstrip(".")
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
    return StructureSet(structures, merged([*sources, Provenance(warnings=notes)]))


def _file_entries(
    files: Sequence[File], folder: Path, read: Provenance, verdicts: Verdicts
) -> list[Entry]:
    """Give every file an entry. One that no reader has used is left out, whatever it is."""
    used, shown = set(read.files), set(read.image_files)
    entries = []
    for file in files:
        if file.path in verdicts:
            standing, outcome = verdicts[file.path]
        elif file.image and file.image.file in shown:
            standing, outcome = Standing.USED, "the images"
        elif file.kind != Kind.UNREADABLE and str(file.path.resolve()) in used:
            is_data = file.kind == Kind.OTHER
            standing, outcome = Standing.USED, "a mask's voxels" if is_data else file.description
        elif file.kind == Kind.UNREADABLE:
            standing, outcome = Standing.DOUBTFUL, file.description
        else:
            standing, outcome = _UNUSED.get(file.kind, (Standing.LEFT_OUT, file.description))
        entries.append(Entry("file", file.path.relative_to(folder).as_posix(), standing, outcome))
    return entries
