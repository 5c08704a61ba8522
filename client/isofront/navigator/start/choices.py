"""What the user chose on the start page. It is planned as the protocol that it can be saved as."""

import os
import shlex
import subprocess
from pathlib import Path
from typing import Any, Literal

import tomli_w
from pydantic import BaseModel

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

    def overrides(self, protocol: Path) -> Overrides:
        """All that a protocol does not hold, since it is of this patient and this day."""
        heads = [row.name for row in self.rows if row.role == "skull"]
        if len(heads) > 1:
            raise InputError(f"{' and '.join(map(repr, heads))} are both the head. Choose one.")
        if not (rate := self.dose_rate.strip()):
            raise InputError("State the unit's dose rate. Every shot's time depends on it.")
        return Overrides(
            protocol=protocol,
            skull=heads[0] if heads else "none",
            dose_rate=f"{rate}@{self.calibrated_on}" if self.calibrated_on else rate,
            date=self.treated_on or None,
            gamma_angle_deg=self.gamma_angle_deg,
            leksell=parse_leksell(self.leksell) if self.leksell else None,
            lesions={
                f"{row.name}:{number}": dose
                for row in self.rows
                for number, dose in row.lesions.items()
                if row.role == "target" and dose.strip()
            },
        )

    def command(self, source: str, server: str | None) -> str:
        """The command that plans the same, with the saved protocol."""
        given = self.overrides(Path(PROTOCOL_FILE))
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
