"""A DICOM RT Plan in the layout of GammaPlan 11.1: a beam for each shot, with its minutes.

No standard attribute holds sectors or collimators, so each beam's description lists them.
"""

from collections.abc import Sequence

import numpy as np
from pydicom import Dataset, uid

from isofront.exports.dicom.common import NOTICE, decimal, item, long_string, new_object, reference
from isofront_planning.cases import Target, sector_notice, source_notice
from isofront_planning.dose import Shot
from isofront_planning.evaluation import ShotMeter

#: The unit has no jaws. GammaPlan writes these, since the standard requires some.
_JAWS_MM = [-10, 10]
_JAW_TYPES = ("X", "Y")


def rtplan(
    meter: ShotMeter, shots: Sequence[Shot], label: str, study: dict[str, str], structures_uid: str
) -> Dataset:
    """An unapproved plan for research, on the structure set with that UID."""
    case = meter.case
    plan = new_object(case, study, "RTPLAN", uid.RTPlanStorage)
    plan.SeriesDescription = plan.RTPlanName = long_string(f"isofront {label}, research only")
    plan.RTPlanLabel = "RESEARCH ONLY"
    plan.RTPlanDescription = f"{NOTICE}. {source_notice(case)}. {sector_notice(case)}"
    plan.RTPlanDate, plan.RTPlanTime = plan.InstanceCreationDate, plan.InstanceCreationTime
    plan.PlanIntent = "RESEARCH"
    plan.ApprovalStatus = "UNAPPROVED"
    plan.RTPlanGeometry = "PATIENT"
    plan.ReferencedStructureSetSequence = reference(uid.RTStructureSetStorage, structures_uid)
    plan.DoseReferenceSequence = [_prescription(*each) for each in enumerate(case.targets, 1)]
    fixation = item(
        FixationDeviceType="HEADFRAME",
        FixationDeviceLabel="",
        FixationDevicePitchAngle=float(case.gamma_angle_deg),
    )
    plan.PatientSetupSequence = [
        item(PatientSetupNumber=1, PatientPosition="HFS", FixationDeviceSequence=[fixation])
    ]
    # The meter's rates are those of all fractions together.
    gy_per_min = [
        meter.shot_rates(shot, np.array([shot.position_mm]))[0] / case.fractions for shot in shots
    ]
    plan.BeamSequence = list(map(_beam, range(1, len(shots) + 1), shots, gy_per_min))
    minutes = [
        item(ReferencedBeamNumber=number, BeamMeterset=decimal(shot.seconds / 60))
        for number, shot in enumerate(shots, 1)
    ]
    group = item(
        FractionGroupNumber=1,
        NumberOfFractionsPlanned=case.fractions,
        NumberOfBeams=len(shots),
        NumberOfBrachyApplicationSetups=0,
        ReferencedBeamSequence=minutes,
    )
    plan.FractionGroupSequence = [group]
    return plan


def _prescription(number: int, target: Target) -> Dataset:
    """Describe a target's prescription, as the highest of its lesions' doses."""
    found = item(
        DoseReferenceNumber=number,
        DoseReferenceStructureType="COORDINATES" if target.point_mm else "SITE",
        DoseReferenceDescription=long_string(target.name),
        DoseReferenceType="TARGET",
        TargetPrescriptionDose=decimal(target.prescription_gy),
    )
    if target.point_mm:
        found.DoseReferencePointCoordinates = list(map(decimal, target.point_mm))
    return found


def _beam(number: int, shot: Shot, gy_per_min: float) -> Dataset:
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
    )
    return item(
        BeamNumber=number,
        BeamName=f"Shot {number}",
        BeamDescription=f"Sectors 1-8 in mm, 0 is blocked: {sectors}",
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
        ControlPointSequence=[start, item(ControlPointIndex=1, CumulativeMetersetWeight=1)],
    )
