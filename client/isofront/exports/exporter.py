"""Writes a plan, or a blend of plans, in the forms that other people and programs need."""

import datetime
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from enum import StrEnum
from functools import cached_property
from os import PathLike
from pathlib import Path

from isofront.destinations import check_file_destination, writing
from isofront.exports.courses import check_summable
from isofront.exports.dicom.common import save
from isofront.exports.dicom.plan_folder import (
    check_folder_destination,
    plan_objects,
    write_plan_folder,
)
from isofront.exports.dicom.rtdose import bed_rtdose, rtdose, summed_rtdose
from isofront.exports.mps import write_mps
from isofront.exports.report import report_html
from isofront.exports.tables import dvh_csv, shots_csv, unfinished_warning
from isofront.folder import keep_shots
from isofront.local import delivered_here
from isofront.pictures.images import images_of
from isofront.readers.kernels import write_kernel_file
from isofront.readers.provenance import find_drawn, merged, noted, provenance_of, with_provenance
from isofront.readers.structures import StructureSet
from isofront_planning import DISCLAIMER
from isofront_planning.cases import (
    AnyCase,
    Case,
    Goal,
    MatrixCase,
    beam_data_of,
    beam_data_warnings,
    check_setup_error,
    on_treatment_day,
    requirements_of,
    source_notice,
)
from isofront_planning.delivery import (
    BiologicalDose,
    Delivery,
    Sequencer,
    Sequencing,
    handed_over,
    measure_bed,
    sample_kernels,
)
from isofront_planning.dose import LeksellFrame
from isofront_planning.errors import InputError
from isofront_planning.evaluation import DoseCalculator
from isofront_planning.metrics import SECONDS_BETWEEN_SHOTS, Score, Tally, scorecard
from isofront_planning.navigation import ChosenPlan, choose
from isofront_planning.results import Plan, Result, Status
from isofront_planning.shots import SetupError, measure_setup_error


class Format(StrEnum):
    MPS = "mps"
    RTDOSE = "rtdose"
    SHOTS = "shots"
    DVH = "dvh"
    REPORT = "report"
    KERNELS = "kernels"
    BED = "bed"
    DICOM = "dicom"
    SUM = "sum"
    EQD2 = "eqd2"


class Exporter:
    """Makes the chosen plan's shots once, however many forms are written."""

    def __init__(
        self,
        sequencer: Sequencer,
        *,
        frame: LeksellFrame | None = None,
        goals: Sequence[Goal] = (),
        on_the_day: Case | None = None,
        folder: Path | None = None,
        setup_error_mm: float | None = None,
        deliver: Callable[[Sequencer], Delivery] | None = None,
    ) -> None:
        """Prepare to export. The report scores `goals`, or else the plan's, or else the case's.

        The shots are stored in the result's `folder`, and only then retimed for the case
        `on_the_day` and typed in the `frame`. They are made by `deliver`, or else on all cores.
        """
        self._sequencer = sequencer
        self._chosen = sequencer.chosen
        self._deliver = deliver or delivered_here
        self._frame = frame
        self._goals = goals or self._chosen.nearest.goals
        self._folder = folder
        self._setup_error_mm = setup_error_mm
        if setup_error_mm is not None:
            check_setup_error(setup_error_mm)
        self._on_the_day = on_the_day
        self.has_sequenced = False

    @cached_property
    def _calculator(self) -> DoseCalculator:
        """The calculator for the day and the frame that the shots are exported for."""
        case = self._on_the_day or self._sequencer.calculator.case
        return self._sequencer.calculator.of_case(
            replace(case, leksell=self._frame) if self._frame else case
        )

    @cached_property
    def delivery(self) -> Delivery:
        self.has_sequenced = True
        sequencer = self._sequencer
        max_shots = sequencer.wanted.max_shots
        delivery = self._deliver(sequencer)
        if self._folder and not sequencer.stored(max_shots):
            unstored = keep_shots(self._folder, sequencer.key(max_shots), delivery)
            delivery = replace(delivery, warnings=(*delivery.warnings, *unstored))
        planned, may_round = sequencer.calculator.case, self._frame is not None
        goals = self._goals or planned.goals
        return handed_over(delivery, planned, self._calculator, goals, may_round=may_round)

    @cached_property
    def setup_error(self) -> SetupError:
        meter = self._calculator.shot_meter
        return measure_setup_error(meter, self.delivery.shots, self._setup_error_mm)

    @cached_property
    def bed(self) -> BiologicalDose:
        shots, pause_s = self.delivery.shots, self.delivery.seconds_between_shots
        return measure_bed(self._calculator.shot_meter, shots, pause_s)

    @property
    def scores(self) -> list[Score]:
        case = self._calculator.case
        delivery = self.delivery
        goals = self._goals or case.goals
        counted = Tally(len(delivery.shots), delivery.treatment_min)
        return scorecard(delivery.after, goals, requirements_of(case), counted)

    @property
    def warnings(self) -> list[str]:
        """What the user should know of the files that have been written."""
        found = [*self.delivery.warnings] if self.has_sequenced else []
        if self._frame and not self.has_sequenced:
            found.append("This format holds no shots, so the frame plays no part in it.")
        if (plan := self._chosen.nearest).status != Status.CONVERGED:
            found.append(f"Plan {plan.plan_id} did not converge. See `isofront refine`.")
        return found

    def write(
        self, form: Format, path: Path, overwrite: bool = False, inputs: Sequence[str] = ()
    ) -> None:
        """Write one format. It appears whole or not at all, and replaces none of the `inputs`."""
        if self._on_the_day and form in (Format.MPS, Format.KERNELS):
            raise InputError("Only shots can be retimed. Leave out the dose rate and the date.")
        if form == Format.DICOM:
            objects = plan_objects(self._calculator, self.delivery, self._chosen.label)
            write_plan_folder(path, objects, overwrite, inputs)
            return
        with writing(path, overwrite, inputs) as partial:
            self._write(form, partial)

    def _write(self, form: Format, path: Path) -> None:
        chosen, planned = self._chosen, self._sequencer.calculator
        case = planned.result.case
        match form:
            case Format.MPS:
                write_mps(path, planned, chosen)
            case Format.KERNELS:
                notes = {"beam_data": beam_data_of(case), "sources": source_notice(case)}
                write_kernel_file(path, sample_kernels(planned), notice=DISCLAIMER, **notes)
            case Format.RTDOSE:
                save(rtdose(self._calculator, self.delivery, chosen.label), path)
            case Format.BED:
                save(bed_rtdose(self._calculator, self.delivery), path)
            case Format.SUM | Format.EQD2:
                check_summable(planned.case, is_eqd2 := form == Format.EQD2)
                save(summed_rtdose(self._calculator, self.delivery, is_eqd2), path)
            case Format.SHOTS:
                path.write_bytes(shots_csv(self.delivery, self._calculator.case).encode())
            case Format.DVH if isinstance(case, MatrixCase):
                path.write_bytes(dvh_csv(planned.metrics(chosen.times_min), case).encode())
            case Format.DVH:
                path.write_bytes(dvh_csv(self.delivery.after, self._calculator.case).encode())
            case Format.REPORT:
                delivery = replace(self.delivery, setup_error=self.setup_error, bed=self.bed)
                images, _ = images_of(provenance_of(case), self._folder)
                report = report_html(self._calculator, chosen, delivery, self.scores, images)
                path.write_bytes(report.encode())


def check_destination_of(form: Format, path: Path, overwrite: bool, inputs: list[str]) -> None:
    """Refuse a place that an export in this form may not be written to."""
    check = check_folder_destination if form == Format.DICOM else check_file_destination
    check(path, overwrite, inputs)


def case_on_the_day(
    result: Result, dose_rate: str | float | None, date: str | datetime.date | None
) -> Case | None:
    """The result's case at the dose rate that an export asks for, if it asks for one."""
    if dose_rate is None and date is None:
        return None
    return on_treatment_day(DoseCalculator(result).case, dose_rate, date)


def export(
    result: Result,
    chosen: Plan | ChosenPlan,
    form: str,
    file: str | PathLike[str],
    *,
    structures: StructureSet | None = None,
    overwrite: bool = False,
    max_shots: int | None = None,
    seconds_between_shots: float = SECONDS_BETWEEN_SHOTS,
    leksell: LeksellFrame | None = None,
    move_shots: bool = False,
    least_isodose: float | None = None,
    dose_rate: str | float | None = None,
    date: str | datetime.date | None = None,
    order: str = "route",
    setup_error_mm: float | None = None,
) -> list[str]:
    """Write one plan to a file, whole or not at all.

    Args:
        result: What the plan belongs to.
        chosen: One of its plans, or a blend.
        form: "shots", "dicom", "rtdose", "bed", "sum", "eqd2", "dvh", "report", "mps" or
            "kernels".
        file: In a folder that exists. For "dicom", it becomes a folder itself.
        structures: Whose patient and frame an RTDOSE joins. A result that was planned from a
            file knows them already.
        overwrite: Replace a file that is there.
        max_shots: As for `deliver`.
        seconds_between_shots: Likewise.
        leksell: From `read_leksell`. The shots are rounded, timed and checked again in that
            frame, and a warning says what changed. A case's own frame needs no repeating.
        move_shots: As for `deliver`.
        least_isodose: Likewise.
        dose_rate: Retime the shots for this many Gy/min, or for a calibration such as
            "2.8@2026-01-05".
        date: Retime them for this day of treatment. With a dose rate, it is today by default.
        order: As for `deliver`.
        setup_error_mm: The shift behind the report's worst cases. By default, the case's.

    Returns:
        The warnings that the command would print. Those about these shots, such as a loss of
        coverage, are also issued as Python warnings.

    Raises:
        InputError: The file may not be written, the form needs geometry that the case lacks,
            the structures are another patient's, or no shots keep the limits.
    """
    if form not in list(Format):
        raise InputError(f"There is no format {form!r}. Choose from {', '.join(Format)}.")
    if structures is not None:
        result = replace(result, case=_identified(result.case, structures))
    inputs = provenance_of(result.case).files
    check_destination_of(Format(form), Path(file), overwrite, inputs)
    wanted = Sequencing(max_shots, seconds_between_shots, move_shots, least_isodose, order)
    on_the_day = case_on_the_day(result, dose_rate, date)
    sequencer = Sequencer(DoseCalculator(result), choose(chosen), wanted)
    exporter = Exporter(
        sequencer, frame=leksell, on_the_day=on_the_day, setup_error_mm=setup_error_mm
    )
    exporter.write(Format(form), Path(file), overwrite, inputs)
    found = list(exporter.warnings)
    if result.summary is None:
        found.insert(0, unfinished_warning(result))
    for warning in found:
        warnings.warn(warning, stacklevel=2)
    return found + beam_data_warnings(on_the_day or result.case)


def _identified(case: AnyCase, structures: StructureSet) -> AnyCase:
    if isinstance(case, MatrixCase):
        return case
    known = provenance_of(case)
    drawn = next((s for s in case.structures if not s.contours.definition), case.targets[0])
    match = find_drawn(drawn.contours, (each.contours for each in structures))
    offered = noted(match) if match else structures.source
    for keyword in ("PatientID", "FrameOfReferenceUID"):
        if len({each.identity.get(keyword) or "" for each in (known, offered)} - {""}) > 1:
            raise InputError(
                f"These structures have another {keyword} than the result. Leave them out."
            )
    if match is None and not known.identity:
        message = "None of these structures is the result's target. Check that it is their patient."
        warnings.warn(message, stacklevel=3)
    return with_provenance(case, merged([known, offered]))
