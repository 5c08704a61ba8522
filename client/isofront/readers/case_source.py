"""Opens an input of any kind, with the structures that are defined from it."""

from dataclasses import replace
from functools import cache
from pathlib import Path

from isofront.readers.case_file import (
    CaseFile,
    OrganEntry,
    StructureEntry,
    TargetEntry,
    joined,
    read_case_file,
)
from isofront.readers.casting import Casting
from isofront.readers.defined import with_defined
from isofront.readers.folders import holds_structures, read_structure_set
from isofront.readers.inventory import Entry, Standing, doubts
from isofront.readers.overrides import Input, Overrides
from isofront.readers.protocols import ProtocolFile, is_example, read_protocol
from isofront.readers.provenance import (
    Provenance,
    merged,
    provenance_of,
    with_provenance,
)
from isofront.readers.structures import (
    Structure,
    StructureSet,
    structure_set,
)
from isofront.readers.text import (
    check_file,
    code_page_warnings,
    naming_the_code_page,
    read_text,
    resolve_written,
)
from isofront_planning.cases import (
    AnyCase,
    loose,
    parse_definitions,
    phantom,
)
from isofront_planning.errors import InputError

_PHANTOM = "phantom:"
#: A larger file than this is no case file, and is not read to find out.
_CASE_FILE_BYTES = 16 << 20


class CaseSource:
    """Every input is treated as a case file, the simpler ones as one with few keys."""

    def __init__(self, source: Input | StructureSet, read_from: Path | None = None) -> None:
        """Open an input, or take structures that were `read_from` one as that would be."""
        self._read_from = read_from
        #: The structures of a phantom, or those that were given.
        self.held: StructureSet | None = None
        #: The files that were named, and what was assumed in choosing among their structures.
        self._files: list[str] = []
        self.warnings: list[str] = []
        #: What became of each structure and lesion.
        self.inventory: list[Entry] = []
        #: What the files of the input that hold no structures were used for, by their paths.
        self._uses: dict[Path, str] = {}
        self.case_file: Path | None = None
        self._read = cache(read_structure_set)
        #: The main file's structures with the defined ones, once there are any.
        self._defined: StructureSet | None = None
        if isinstance(source, StructureSet):
            self.name, self.file, self.held = source.source.description, CaseFile(), source
            return
        path = Path(source).expanduser()
        self.name = path.name
        self._folder = path.parent
        if str(source).lower().startswith(_PHANTOM):
            self.file, self.held = _describe_phantom(str(source)[len(_PHANTOM) :])
            return
        if not path.is_dir():
            check_file(path)
        if holds_structures(path) or not _may_be_case_file(path):
            self.file = CaseFile(structures=str(path))
            self._folder = Path()
        else:
            with naming_the_code_page(path):
                self.file = read_case_file(path)
            self.case_file = path
            self.warnings += code_page_warnings(path)

    def path(self, written: str) -> Path:
        """Find a file that the case file names, and note that it is an input."""
        return self.given_path(resolve_written(self._folder, written))

    def given_path(self, given: Input) -> Path:
        """Note that a file which a flag names is an input."""
        path = Path(given).expanduser()
        self._files.append(str(path.resolve()))
        return path

    @property
    def input_path(self) -> Path | None:
        """The file, folder or zip that holds its structures, if one does."""
        written = self.file.structures
        return resolve_written(self._folder, written) if written else self._read_from

    def note_use(self, path: Path, outcome: str) -> None:
        """Note what a file was used for, in case the inventory lists it as left out."""
        self._uses[path.resolve()] = outcome

    def marked(self, case: AnyCase) -> AnyCase:
        """Give a case all that was noted in reading it."""
        files = self._files + ([str(self.case_file.resolve())] if self.case_file else [])
        own = Provenance(warnings=self.warnings, files=files, inventory=self.inventory)
        whole = merged([provenance_of(case), own])
        warnings = list(dict.fromkeys([*doubts(self.inventory), *whole.warnings]))
        inventory = list(map(self._with_its_use, whole.inventory))
        return with_provenance(case, replace(whole, warnings=warnings, inventory=inventory))

    def _with_its_use(self, entry: Entry) -> Entry:
        if not (self._uses and entry.kind == "file" and (folder := self.input_path)):
            return entry
        use = self._uses.get((folder / entry.name).resolve())
        return replace(entry, standing=Standing.USED, outcome=use) if use else entry

    def structure_sets(self) -> list[StructureSet]:
        entries = [*self.file.target, *self.file.point, *self.file.oar, self.file.skull]
        files = [entry.file for entry in entries if isinstance(entry, StructureEntry)]
        if self.file.structures or not files:
            files.append(None)
        return [self.structures(file) for file in dict.fromkeys(files)]

    def structures(self, file: str | None) -> StructureSet:
        if self._defined and file is None:
            return self._defined
        if self.held:
            return self.held
        if not (file := file or self.file.structures):
            raise InputError(f"{self.name} names no structure file. Set its key `structures`.")
        return self._read(self.path(file))

    def define(self, overrides: Overrides, casting: Casting | None) -> None:
        """Add the defined structures: the case file's, the overrides' and a protocol's."""
        texts = overrides.define
        own = parse_definitions(joined([joined(self.file.define), *texts]).splitlines())
        if len(own) < len(texts):
            raise InputError('A definition is empty. Write one such as "PTV = GTV + 2 mm".')
        theirs = parse_definitions(joined(casting.protocol.define).splitlines()) if casting else []
        if not (own or theirs):
            return
        found = self.structures(None)
        organs = [*overrides.organs, *overrides.watch, *(entry.name for entry in self.file.oar)]
        targets = [*overrides.targets, *(entry.name for entry in self.file.target)]

        def in_role(name: str) -> list[Structure]:
            return casting.in_role(name, found) if casting else []

        def is_organ(name: str) -> bool:
            if loose(name) in map(loose, targets):
                return False
            return loose(name) in map(loose, organs) or bool(casting and casting.is_organ(name))

        self._defined = with_defined(found, own, theirs, in_role, is_organ)
        self.warnings += self._defined.source.warnings

    def find(self, entry: StructureEntry) -> Structure:
        found = self.structures(entry.file)
        if entry.file and len(found.structures) == 1:
            return replace(found.structures[0], name=entry.name)
        return found[entry.name]

    def casting(self, overrides: Overrides) -> Casting | None:
        """The protocol, if there is one, with no role cast yet."""
        written = overrides.protocol or self.file.protocol
        if written is None:
            return None
        if isinstance(written, ProtocolFile):
            return Casting(written)
        if is_example(written):
            return Casting(read_protocol(written))
        path = self.given_path(written) if overrides.protocol else self.path(str(written))
        return Casting(read_protocol(path), warnings=code_page_warnings(path))


def _may_be_case_file(path: Path) -> bool:
    if path.suffix.lower() == ".toml":
        return True
    try:
        return path.stat().st_size < _CASE_FILE_BYTES and "[[" in read_text(path)
    except InputError:
        return False


def _describe_phantom(name: str) -> tuple[CaseFile, StructureSet]:
    case = phantom(name)
    drawn = [(s.name, s.contours) for s in case.structures] + [("Skull", case.skull)]
    structures = [
        Structure(label, contours, n) for n, (label, contours) in enumerate(drawn, 1) if contours
    ]
    file = CaseFile(
        target=[TargetEntry(name=t.name, prescription_gy=t.prescription_gy) for t in case.targets],
        oar=[OrganEntry(name=o.name, limit_gy=o.limit_gy) for o in case.organs],
        isocentre_count=case.isocentre_count,
        dose_point_count=case.dose_point_count,
    )
    return file, structure_set(structures, Provenance(f"{_PHANTOM}{name.strip().upper()}"))
