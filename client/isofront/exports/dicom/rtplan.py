"""A DICOM RT Plan in the layout of GammaPlan 11.1: a beam for each shot, with its minutes.

No standard attribute holds sectors or weights, so each beam's description has them.
"""

import numpy as np
from pydicom import Dataset, uid

from isofront.exports.dicom.common import NOTICE, decimal, item, long_string, new_object, reference
from isofront.readers.rtplan_shots import FRAME_LABEL
from isofront_planning.cases import sector_notice, source_notice
from isofront_planning.delivery import Delivery
from isofront_planning.dose import minutes_of
from isofront_planning.shots import HotSpots, Prescription, ShotMeter, TypedShot

#: The unit has no jaws. GammaPlan writes these, since the standard requires some.
_JAWS_MM = [-10, 10]
_JAW_TYPES = ("X", "Y")


def rtplan(
    meter: ShotMeter, delivery: Delivery, label: str, study: dict[str, str], structures_uid: str
) -> Dataset:
    """An unapproved plan for research, on the structure set with that UID."""
    case, shots, shot_set = meter.case, delivery.shots, delivery.shot_set
    assert shot_set is not None
    owners, minutes = shot_set.owners, minutes_of(shots)
    spots = HotSpots.of(meter, shots, owners)
    hottest = spots.hottest(minutes)
    maxima_mm = spots.peaks.positions_mm[hottest]
    plan = new_object(case, study, "RTPLAN", uid.RTPlanStorage)
    plan.SeriesDescription = plan.RTPlanName = long_string(f"isofront {label}, research only")
    plan.RTPlanLabel = "RESEARCH ONLY"
    plan.RTPlanDescription = f"{NOTICE}. {source_notice(case)}. {sector_notice(case)}"
    if case.leksell:
        plan.RTPlanDescription += f" {FRAME_LABEL}{case.leksell.matrix.tolist()}"
    plan.RTPlanDate, plan.RTPlanTime = plan.InstanceCreationDate, plan.InstanceCreationTime
    plan.PlanIntent = "RESEARCH"
    plan.ApprovalStatus = "UNAPPROVED"
    plan.RTPlanGeometry = "PATIENT"
    plan.ReferencedStructureSetSequence = reference(uid.RTStructureSetStorage, structures_uid)
    plan.DoseReferenceSequence = [
        _prescription(owner + 1, shot_set.letters[owner], each, maxima_mm[owner])
        for owner, each in enumerate(shot_set.prescriptions)
    ]
    fixation = item(
        FixationDeviceType="HEADFRAME",
        FixationDeviceLabel="",
        FixationDevicePitchAngle=float(case.gamma_angle_deg),
    )
    plan.PatientSetupSequence = [
        item(PatientSetupNumber=1, PatientPosition="HFS", FixationDeviceSequence=[fixation])
    ]
    # The meter's rates are those of all fractions together.
    gy_per_min = meter.focus_rates(shots) / case.fractions
    parts_gy = minutes * spots.rates[np.arange(len(shots)), hottest[owners]] / case.fractions
    numbers = range(1, len(shots) + 1)
    plan.BeamSequence = list(
        map(_beam, numbers, shot_set.names, shot_set.shots, owners.tolist(), gy_per_min)
    )
    timed = [
        item(ReferencedBeamNumber=number, BeamMeterset=decimal(own), BeamDose=decimal(part_gy))
        for number, own, part_gy in zip(numbers, minutes, parts_gy, strict=True)
    ]
    group = item(
        FractionGroupNumber=1,
        NumberOfFractionsPlanned=case.fractions,
        NumberOfBeams=len(shots),
        NumberOfBrachyApplicationSetups=0,
        ReferencedBeamSequence=timed,
    )
    plan.FractionGroupSequence = [group]
    return plan


def _prescription(number: int, letter: str, typed: Prescription, maximum_mm: np.ndarray) -> Dataset:
    """Describe a lesion's prescription, at the point where it has its maximum."""
    # The name comes last, since a long one is cut off.
    words = f"{letter} at {typed.isodose_percent:.9g} %, lesion {typed.lesion} of {typed.target}"
    return item(
        DoseReferenceNumber=number,
        DoseReferenceStructureType="COORDINATES",
        DoseReferencePointCoordinates=list(map(decimal, maximum_mm)),
        DoseReferenceDescription=long_string(words),
        DoseReferenceType="TARGET",
        TargetPrescriptionDose=decimal(typed.dose_gy),
        TargetMaximumDose=decimal(typed.max_gy),
    )


def _beam(number: int, name: str, shot: TypedShot, owner: int, gy_per_min: float) -> Dataset:
    sectors = " ".join(map(str, shot.collimators_mm))
    start = item(
        ControlPointIndex=0,
        CumulativeMetersetWeight=0,
        DoseRateSet=decimal(gy_per_min),
        IsocenterPosition=list(map(decimal, shot.position_mm)),
        BeamLimitingDevicePositionSequence=[
            item(RTBeamLimitingDeviceType=kind, LeafJawPositions=_JAWS_MM) for kind in _JAW_TYPES
        ],
        GantryAngle=0,
        GantryRotationDirection="NONE",
        BeamLimitingDeviceAngle=0,
        BeamLimitingDeviceRotationDirection="NONE",
        PatientSupportAngle=0,
        PatientSupportRotationDirection="NONE",
        TableTopEccentricAngle=0,
        TableTopEccentricRotationDirection="NONE",
        TableTopVerticalPosition=None,
        TableTopLongitudinalPosition=None,
        TableTopLateralPosition=None,
        ReferencedDoseReferenceSequence=_refers_to(owner + 1, 0),
    )
    end = item(
        ControlPointIndex=1,
        CumulativeMetersetWeight=1,
        ReferencedDoseReferenceSequence=_refers_to(owner + 1, 1),
    )
    return item(
        BeamNumber=number,
        BeamName=name,
        BeamDescription=f"Weight {shot.weight:.7g}. Sectors 1-8 in mm, 0 is blocked: {sectors}",
        BeamType="STATIC",
        RadiationType="PHOTON",
        TreatmentMachineName="Gamma Knife",
        TreatmentDeliveryType="TREATMENT",
        PrimaryDosimeterUnit="MINUTE",
        ReferencedPatientSetupNumber=1,
        BeamLimitingDeviceSequence=[
            item(RTBeamLimitingDeviceType=kind, NumberOfLeafJawPairs=1) for kind in _JAW_TYPES
        ],
        NumberOfWedges=0,
        NumberOfCompensators=0,
        NumberOfBoli=0,
        NumberOfBlocks=0,
        FinalCumulativeMetersetWeight=1,
        NumberOfControlPoints=2,
        ControlPointSequence=[start, end],
    )


def _refers_to(prescription: int, part_given: int) -> list[Dataset]:
    """Build the sequence that ties a control point to its lesion's prescription."""
    return [
        item(
            ReferencedDoseReferenceNumber=prescription,
            CumulativeDoseReferenceCoefficient=part_given,
        )
    ]
