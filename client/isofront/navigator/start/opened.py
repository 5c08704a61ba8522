"""The input that is open on the start page, and the case that some choices make of it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from uuid import uuid4

from isofront.kept_input import kept_inputs
from isofront.navigator.queries import BadRequest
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
from isofront_planning.cases import Case, Prior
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
    #: The earlier courses and their registrations, by key: each was dropped, or is a result.
    others: dict[str, Upload | Path] = field(default_factory=dict)
    #: The earlier doses as they were last checked, to be drawn.
    prior: Prior | None = None

    @property
    def uploads(self) -> list[Upload]:
        """All that was dropped for it."""
        return [each for each in (self.upload, *self.others.values()) if isinstance(each, Upload)]

    def path_of(self, key: str) -> str:
        """Give the path of an earlier course or a registration."""
        if key not in self.others:
            raise BadRequest("courses")
        return str(other.source if isinstance(other := self.others[key], Upload) else other)

    def name_of(self, key: str) -> str:
        """Give what the command would be given for it."""
        return other.name if isinstance(other := self.others[key], Upload) else str(other)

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

    @contextmanager
    def naming(self) -> Iterator[None]:
        """Make errors name the files as they were dropped."""
        with ExitStack() as stack:
            for upload in self.uploads:
                stack.enter_context(upload.under_own_names())
            yield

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
        read_from = given.upload.source if given.upload else None
        case = load(given.found, choices.overrides(path, given.path_of), read_from)
    assert isinstance(case, Case)
    chosen = {row.name for row in choices.rows if row.role not in ("", "skull")}
    planned = {structure.name.removesuffix(LATER_SUFFIX) for structure in case.structures}
    made = {s.name for s in case.organs if s.name.endswith((LATER_SUFFIX, OUTLINE_SUFFIX))}
    for name in (chosen - planned) | ({s.name for s in case.structures} - made - chosen):
        raise InputError(f"{name!r} cannot be told from another structure by its name. Rename one.")
    if given.revision:
        case = given.revision.carried_over(case, choices.keeps_courses)
    return case, protocol


def _is_shown(definition: str, given: OpenedInput) -> bool:
    name = definition.partition("=")[0].strip().strip('"')
    return any(each.name == name and each.contours.definition for each in given.shown)
