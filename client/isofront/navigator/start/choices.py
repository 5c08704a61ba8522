"""What the user chose on the start page. It is planned as the protocol that it can be saved as."""

import os
import re
import shlex
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import tomli_w
from pydantic import BaseModel

from isofront.readers.courses import INVERSE
from isofront.readers.leksell import parse_leksell
from isofront.readers.overrides import Overrides
from isofront.readers.patterns import unnumbered
from isofront.readers.protocols import ProtocolFile, RoleEntry, TargetRole
from isofront_planning.cases import Goal, parse_dose_gy
from isofront_planning.errors import InputError

PROTOCOL_FILE = "protocol.toml"


class Row(BaseModel):
    """One structure's role and dose."""

    name: str
    role: Literal["", "target", "point", "organ", "skull"] = ""
    #: A prescription, a point's maximum or an organ's limit, as it was typed.
    dose: str = ""
    #: The role of the chosen protocol that it has, whose aliases and doses by size it keeps.
    protocol_role: str = ""
    #: By the number of one of a target's lesions: its own dose, or "off".
    lesions: dict[int, str] = {}
    collimator_mm: int = 4
    #: An organ's α/β in Gy, as it was typed.
    alpha_beta: str = ""


class CourseRow(BaseModel):
    """One earlier course. Its files are named by their keys, and its numbers are as typed."""

    dose: str
    #: Which plan it is, if it is a result.
    plan: str = ""
    registration: str = ""
    is_inverse: bool = False
    fractions: str = ""
    #: In per cent.
    recovery: str = ""

    def flags(self, path_of: Callable[[str], str]) -> dict[str, Any]:
        """Give the command's flags for it, with None for those that it leaves out."""
        plan, fractions = _whole(self.plan, "plan"), _whole(self.fractions, "number of fractions")
        direction = INVERSE if self.is_inverse else ""
        return {
            "--prior": path_of(self.dose) + ("" if plan is None else f":{plan}"),
            "--registration": direction + path_of(self.registration) if self.registration else None,
            "--prior-fractions": fractions,
            "--prior-recovery": _part(self.recovery),
        }


class Choices(BaseModel):
    #: An example's name, or the text of a file; empty for none.
    protocol: str = ""
    rows: list[Row] = []
    #: Each of these three has an entry on each line.
    define: str = ""
    require: str = ""
    goals: str = ""
    fractions: int = 1
    dose_rate: str = ""
    calibrated_on: str = ""
    treated_on: str = ""
    gamma_angle_deg: float = 90
    #: The text of a frame's file; empty for none.
    leksell: str = ""
    front: int = 30
    deliverable: bool = True
    courses: list[CourseRow] = []
    #: Whether a result that is revised keeps the earlier courses that it has.
    keeps_courses: bool = True

    def as_protocol(self, base: ProtocolFile) -> str:
        """The text of a protocol file that gives each structure its role, by its exact name."""
        roles = {role.name: role for role in (*base.target_roles, *base.oar)}
        tables: dict[str, list[dict[str, Any]]] = {"target": [], "point": [], "oar": []}
        for row in self.rows:
            if row.role not in ("", "skull"):
                kind = "oar" if row.role == "organ" else row.role
                tables[kind].append(_table(row, roles.get(row.protocol_role)))
        if not (tables["target"] or tables["point"]):
            raise InputError("No structure is a target. Give one that role, and its dose.")
        kept = base.model_dump(
            include={"bed", "setup_error_mm", "structure"}, exclude_defaults=True
        )
        content = {
            "version": 1,
            "name": "Choices from the start page",
            "source": base.name and f"Based on: {base.name}. {base.source}".strip(),
            "is_example": base.is_example,
            "fractions": self.fractions,
            "ignore": self._ignored(base),
            **{key: _lines(getattr(self, key)) for key in ("define", "require", "goals")},
        }
        return tomli_w.dumps({key: v for key, v in (content | kept | tables).items() if v})

    def _ignored(self, base: ProtocolFile) -> list[str]:
        """Name the structures that are to take no role, though they fit one of the aliases."""
        chosen = [row.name for row in self.rows if row.role]
        stems = {unnumbered(row.name) for row in self.rows if row.role and row.protocol_role}
        twins = [row.name for row in self.rows if unnumbered(row.name) in stems]
        return [name for name in dict.fromkeys([*base.ignore, *twins]) if name not in chosen]

    def overrides(self, protocol: Path, path_of: Callable[[str], str]) -> Overrides:
        """All that a protocol does not hold, since it is of this patient and this day."""
        heads = [row.name for row in self.rows if row.role == "skull"]
        if len(heads) > 1:
            raise InputError(f"{' and '.join(map(repr, heads))} are both the head. Choose one.")
        if not (rate := self.dose_rate.strip()):
            raise InputError("State the unit's dose rate. Every shot's time depends on it.")
        courses = [course.flags(path_of) for course in self.courses]
        return Overrides(
            protocol=protocol,
            skull=heads[0] if heads else "none",
            dose_rate=f"{rate}@{self.calibrated_on}" if self.calibrated_on else rate,
            date=self.treated_on or None,
            gamma_angle_deg=self.gamma_angle_deg,
            leksell=parse_leksell(self.leksell) if self.leksell else None,
            priors=[each["--prior"] for each in courses],
            registrations=[each["--registration"] for each in courses],
            prior_fractions=[each["--prior-fractions"] for each in courses],
            prior_recoveries=[each["--prior-recovery"] for each in courses],
            lesions={
                f"{row.name}:{number}": dose
                for row in self.rows
                for number, dose in row.lesions.items()
                if row.role == "target" and dose.strip()
            },
        )

    def command(self, source: str, server: str | None, name_of: Callable[[str], str]) -> str:
        """The command that plans the same, with the saved protocol."""
        given = self.overrides(Path(PROTOCOL_FILE), name_of)
        flags = {
            "--protocol": given.protocol,
            "--skull": given.skull,
            "--dose-rate": given.dose_rate,
            "--date": given.date,
            "--gamma-angle": f"{self.gamma_angle_deg:g}",
            "--leksell": self.leksell and "frame.toml",
            "--front": self.front,
            "--server": server,
            "--out": "result",
        }
        words = ["isofront", "plan", source]
        words += [str(word) for pair in flags.items() if pair[1] for word in pair]
        for lesion, dose in given.lesions.items():
            words += ["--lesion", f"{lesion}={dose}"]
        for course in self.courses:
            pairs = (pair for pair in course.flags(name_of).items() if pair[1] is not None)
            words += [str(word) for pair in pairs for word in pair]
        if self.deliverable:
            words.append("--deliverable")
        return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def as_typed(goal: Goal) -> str:
    """Write a goal with the signs that a keyboard has."""
    return goal.words.replace("≥", ">=").replace("≤", "<=")


def _table(row: Row, role: RoleEntry | None) -> dict[str, Any]:
    table: dict[str, Any] = {"name": row.name}
    if role:  # With its aliases, the saved protocol fits other patients too.
        table["aliases"] = [name for name in (role.name, *role.aliases) if name != row.name]
    if row.role == "point":
        table["collimator_mm"] = getattr(role, "collimator_mm", row.collimator_mm)
    if row.role == "organ" and row.alpha_beta.strip():
        table["alpha_beta_gy"] = parse_dose_gy(row.alpha_beta, f"the α/β of {row.name}")
    if row.dose.strip():
        key = {"target": "prescription_gy", "point": "max_gy", "organ": "limit_gy"}[row.role]
        table[key] = parse_dose_gy(row.dose, row.name)
    elif row.role == "target" and isinstance(role, TargetRole) and role.by_size:
        table["by_size"] = [each.model_dump() for each in role.by_size]
    elif row.role != "organ":
        raise InputError(f"{row.name!r} has no dose. Give its prescription in Gy.")
    return table


def _lines(text: str) -> list[str]:
    return [line.strip() for line in text.splitlines() if line.strip()]


def _whole(text: str, what: str) -> int | None:
    if text.strip() and not re.fullmatch(r"\s*[0-9]{1,9}\s*", text):
        raise InputError(f"{text!r} is no {what} of an earlier course. Give a whole number.")
    return int(text) if text.strip() else None


def _part(percent: str) -> float:
    """Read a recovery in per cent. Under 1 it may be meant as a part, and so is refused."""
    match = re.fullmatch(r"\s*([0-9]{1,3}(?:[.,][0-9]+)?)?\s*%?\s*", percent)
    value = float((match[1] or "0").replace(",", ".")) if match else -1
    if not (value == 0 or 1 <= value <= 100):
        raise InputError(f"{percent!r} is no recovery. Give it in per cent, such as 25.")
    return value / 100
