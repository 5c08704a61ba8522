"""Divides a cohort's masks into patients. Masks have no UIDs, so their grids and names must do."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from isofront.readers.mask_folders import by_scan, overlap, stem_of, volumes_of
from isofront.readers.patterns import fits, unnumbered
from isofront.readers.protocols import ProtocolFile
from isofront.readers.voxels import Volume


def mask_groups(
    paths: Sequence[Path], root: Path, protocol: ProtocolFile
) -> Iterator[tuple[list[Path], str]]:
    """Yield each patient's masks, with why they belong together."""
    volumes = volumes_of(paths)
    by_folder = defaultdict(list)
    for path in paths:
        by_folder[path.parent].append(path)
    for path in by_folder.pop(root, []):
        yield [path], ""
    for parent in sorted({folder.parent for folder in by_folder} - {root}):
        near = {f: own for f, own in by_folder.items() if parent in (f, f.parent)}
        if len(near) > 1 and _are_one_head(near, volumes, protocol):
            yield [path for folder in near for path in by_folder.pop(folder)], "by their grids"
    for own in by_folder.values():
        scans = by_scan({path: volumes[path] for path in own if path in volumes})
        if len(scans) < 2:
            yield own, "by their folder"
            continue
        yield from ((scan, "by their grids") for scan in scans)
        yield from (([path], "") for path in own if path not in volumes)


def _are_one_head(
    folders: Mapping[Path, list[Path]], volumes: Mapping[Path, Volume], protocol: ProtocolFile
) -> bool:
    """Say whether some folders hold one patient's targets and organs apart.

    Their grids then overlap, only one has a target, and no two folders or masks are named alike.
    """
    roles = [*protocol.structure, *protocol.target_roles]
    patterns = [pattern for role in roles for pattern in role.patterns]

    def is_target(path: Path) -> bool:
        names = stem_of(path), *(volumes[path].names.values() if path in volumes else ())
        return any(fits(name, pattern) for name in names for pattern in patterns)

    stems = [name for own in folders.values() for name in {unnumbered(stem_of(p)) for p in own}]
    return (
        sum(any(map(is_target, own)) for own in folders.values()) == 1
        and len({unnumbered(folder.name) for folder in folders}) == len(folders)
        and len(set(stems)) == len(stems)
        and overlap([volumes[path] for own in folders.values() for path in own if path in volumes])
    )
