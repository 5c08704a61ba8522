"""isofront commission"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from isofront.cli.options import Overwrite
from isofront.cli.output import print_table
from isofront.cli.terminal import say, warn
from isofront.destinations import check_file_destination, write_text
from isofront.exports.commissioning_report import (
    AGREEMENT_HEADER,
    agreement_rows,
    commissioning_html,
    numbering,
)
from isofront.readers.commissioning import read_commissioning
from isofront_planning import DISCLAIMER
from isofront_planning.commissioning import commission_machine, machine_toml
from isofront_planning.dose import Machine
from isofront_planning.errors import InputError


def commission(
    listing: Annotated[
        Path, Argument(metavar="LIST", help="A TOML file that says what each dose file is.")
    ],
    out: Annotated[Path, Option(metavar="FILE", help="The machine file to write.")],
    report: Annotated[
        Path | None,
        Option(metavar="FILE", help="The report.", show_default="beside it, as .html"),
    ] = None,
    folder: Annotated[
        Path | None,
        Option("--files", metavar="DIR", help="Where the doses are.", show_default="beside LIST"),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Fit a machine file to a planning system's doses of single shots, and report on it."""
    wanted = read_commissioning(listing, folder)
    for warning in wanted.warnings:
        warn(warning)
    check_file_destination(out, overwrite, wanted.files)
    report = report or out.with_suffix(".html")
    check_file_destination(report, overwrite, wanted.files)
    if report.resolve() == out.resolve():
        raise InputError("The machine file and the report need different names.")
    findings = commission_machine(wanted.name, wanted.start, wanted.measurements)
    text = machine_toml(findings.machine)
    findings = replace(findings, machine=Machine.from_toml(text))  # As rounded, for its digest.
    write_text(out, text, overwrite, wanted.files)
    write_text(report, commissioning_html(findings), overwrite, wanted.files)
    print_table(AGREEMENT_HEADER, agreement_rows(findings))
    say(numbering(findings.machine))
    for doubt in findings.undetermined:
        warn(f"These files cannot determine: {doubt}")
    say(f"Wrote {out} and {report}. {DISCLAIMER}")
