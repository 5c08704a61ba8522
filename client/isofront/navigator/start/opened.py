"""The input that is open on the start page, and the case that some choices make of it."""

from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from uuid import uuid4

from isofront.kept_input import kept_inputs
from isofront.navigator.start.choices import PROTOCOL_FILE, Choices
from isofront.navigator.start.revising import Revision
from isofront.navigator.uploads import Upload
from isofront.pictures.images import ImageSeries, images_of
from isofront.readers.case_file import joined
from isofront.readers.case_source import CaseSource
from isofront.readers.folders import read_structure_set
from isofront.readers.inputs import load
from isofront.readers.lesion_choices import LATER_SUFFIX
from isofront.readers.point_targets import OUTLINE_SUFFIX
from isofront.readers.protocols import (
    ProtocolFile,
    is_example,
    read_protocol,
)
from isofront.readers.structures import Structure, StructureSet
from isofront.readers.toml_files import parse_toml
from isofront.scratch import Scratch
from isofront_planning.cases import Case
from isofront_planning.errors import InputError
from isofront_planning.geometry import Shape, build_shape, stack_up

#: A view shows its structures' solids this many pixels across, which is quick and smooth enough.
_RESOLUTION = 40


@dataclass(eq=False)
class OpenedInput:
    """What was dropped or picked. A page names it by its key, so two tabs cannot mix patients."""

    upload: Upload | None
    phantom: str = ""
    revision: Revision | None = None
    key: str = field(default_factory=lambda: uuid4().hex)
    #: Its structures as the page last listed them, with any that are defined.
    shown: list[Structure] = field(default_factory=list)
    solids: dict[Structure, list[Shape]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """What the command would be given for it."""
        if self.revision:
            return self.revision.structures.source.description or self.revision.folder.name
        return self.upload.name if self.upload else self.phantom

    @cached_property
    def found(self) -> StructureSet:
        if self.revision:
            return self.revision.structures
        if self.upload:
            return read_structure_set(self.upload.source)
        return CaseSource(self.phantom).structures(None)

    @cached_property
    def images(self) -> tuple[ImageSeries | None, list[str]]:
        return images_of(self.found.source, self.revision.folder if self.revision else None)

    @property
    def files_to_keep(self) -> list[list[str]]:
        """The files that a result needs copies of, since they have no lasting path. By drop."""
        if self.revision:
            drops = (
                [kept] if kept.is_file() else kept.rglob("*")
                for kept in kept_inputs(self.revision.folder)
            )
            return [[str(path) for path in drop if path.is_file()] for drop in drops]
        used = [*self.found.source.files, *self.found.source.image_files] if self.upload else []
        return [[file for file in used if Path(file).is_file()]]

    def naming(self) -> AbstractContextManager[None]:
        return self.upload.under_own_names() if self.upload else nullcontext()

    def solid(self, structure: Structure) -> list[Shape]:
        if structure not in self.solids:
            self.solids[structure] = []
            with suppress(InputError):
                stacks = stack_up(structure.contours)
                self.solids[structure] = [build_shape(stack, _RESOLUTION) for stack in stacks]
        return self.solids[structure]


def protocol_of(choices: Choices) -> ProtocolFile:
    if is_example(choices.protocol):
        return read_protocol(choices.protocol)
    return parse_toml(choices.protocol, "The protocol", ProtocolFile, "docs/protocols.md")


def case_of(given: OpenedInput, choices: Choices) -> tuple[Case, str]:
    """The case, as `isofront plan` reads it with the choices as its protocol; and that protocol."""
    base = protocol_of(choices)
    # The protocol's definitions that had no structure to work on would only be warned of again.
    used = [text for text in joined(base.define).splitlines() if _is_shown(text, given)]
    protocol = choices.model_copy(update={"define": joined([*used, choices.define])}).as_protocol(
        base
    )
    with Scratch() as scratch, given.naming():
        (path := scratch.folder / PROTOCOL_FILE).write_text(protocol, encoding="utf-8")
        case = load(given.found, choices.overrides(path))
    assert isinstance(case, Case)
    chosen = {row.name for row in choices.rows if row.role not in ("", "skull")}
    planned = {structure.name.removesuffix(LATER_SUFFIX) for structure in case.structures}
    made = {s.name for s in case.organs if s.name.endswith((LATER_SUFFIX, OUTLINE_SUFFIX))}
    for name in (chosen - planned) | ({s.name for s in case.structures} - made - chosen):
        raise InputError(f"{name!r} cannot be told from another structure by its name. Rename one.")
    return given.revision.carried_over(case) if given.revision else case, protocol


def _is_shown(definition: str, given: OpenedInput) -> bool:
    name = definition.partition("=")[0].strip().strip('"')
    return any(each.name == name and each.contours.definition for each in given.shown)
