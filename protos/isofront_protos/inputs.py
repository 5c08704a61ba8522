"""A case and its settings, to and from a JobSpec. Reading one validates all of it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from google.protobuf.message import Message

from isofront_planning import size_limits
from isofront_planning.cases import (
    DEFAULT_GRID,
    AnyCase,
    Case,
    MatrixCase,
    Method,
    Organ,
    PriorDose,
    RateMatrix,
    Role,
    Settings,
    Target,
    Weights,
    slider_grid,
    sum_of,
)
from isofront_planning.dose import (
    Kernels,
    LeksellFrame,
    RepairModel,
    VoxelDose,
    default_machine_toml,
    parse_date,
)
from isofront_planning.errors import InputError
from isofront_planning.geometry import Contours
from isofront_protos.arrays import Payload, read_array
from isofront_protos.geometries import Geometries
from isofront_protos.goals import goal_message, read_goals
from isofront_protos.v1 import planner_pb2 as pb

_ROLES = {role: f"ROLE_{role.name}" for role in Role}
_METHODS = {
    pb.METHOD_UNSPECIFIED: Method.ADAPTIVE,
    pb.METHOD_ADAPTIVE: Method.ADAPTIVE,
    pb.METHOD_PAPER: Method.PAPER,
}
_PRIOR_OPTIONS = ("factor", "fractions", "recovery", "prescription_gy")
_CASE_OPTIONS = (
    "dose_rate_gy_per_min",
    "gamma_angle_deg",
    "isocentre_count",
    "dose_point_count",
    "machine_toml",
    "fractions",
    "setup_error_mm",
)


def to_spec(case: AnyCase, settings: Settings) -> tuple[pb.JobSpec, Payload]:
    payload = Payload()
    spec = pb.JobSpec(
        settings=pb.Settings(
            weights=map(weights_message, settings.weights),
            front=settings.front,
            deliverable=settings.deliverable,
            method=f"METHOD_{settings.method.upper()}",
            seed=settings.seed,
            geometric_isocentres=not settings.choose_isocentres,
        )
    )
    if isinstance(case, MatrixCase):
        spec.matrix_case.CopyFrom(_matrix_case_message(case, payload))
    else:
        spec.case.CopyFrom(_case_message(case, payload))
    spec.payload_bytes = payload.size
    return spec, payload


def from_spec(spec: pb.JobSpec, payload: np.ndarray) -> tuple[AnyCase, Settings]:
    """Large arrays in the case are views of `payload`, which may be a memory map."""
    settings = read_settings(spec.settings)
    if spec.HasField("matrix_case"):
        with _field("matrix_case"):
            return _matrix_case(spec.matrix_case, payload), settings
    with _field("case"):
        return _case(spec.case, payload), settings


def read_settings(message: pb.Settings) -> Settings:
    with _field("settings"):
        if message.weights and message.HasField("grid"):
            raise InputError("Give a grid or a list of weights, not both.", "grid")
        front = present(message, "front").get("front")
        if front is not None and message.HasField("grid"):
            raise InputError("Give a grid or a front, not both.", "grid")
        if message.method not in _METHODS:
            raise InputError(f"There is no method {message.method}.", "method")
        size_limits.require_within(len(message.weights), size_limits.PLANS, "plans", "weights")
        weights = tuple(map(read_weights, message.weights))
        grid = message.grid if message.HasField("grid") else DEFAULT_GRID
        return Settings(
            weights or (slider_grid(grid) if front is None else ()),
            _METHODS[message.method],
            message.seed,
            not message.geometric_isocentres,
            front,
            message.deliverable,
        )


def weights_message(weights: Weights) -> pb.Weights:
    message = pb.Weights(**asdict(replace(weights, organs=None)))
    if weights.organs is not None:
        message.organs.CopyFrom(pb.OrganWeights(values=weights.organs))
    return message


def read_weights(message: pb.Weights) -> Weights:
    sliders = present(message, "s_ld", "s_bot")
    vector = message.target, message.ring, message.low_dose, message.beam_on
    if len(sliders) == 1:
        raise InputError("Give both sliders or neither.", "weights")
    by_sliders = Weights.from_sliders(**sliders) if sliders else None
    weights = by_sliders if by_sliders and not any(vector) else Weights(*vector, **sliders)
    return (
        replace(weights, organs=tuple(message.organs.values))
        if message.HasField("organs")
        else weights
    )


def present(message: Message, *names: str) -> dict[str, Any]:
    """Those of the optional fields that are set."""
    return {name: getattr(message, name) for name in names if message.HasField(name)}


@contextmanager
def _field(name: str) -> Iterator[None]:
    """Prefix the field that an error names, so that it ends up as a full path."""
    try:
        yield
    except InputError as error:
        error.field = f"{name}.{error.field}".rstrip(".")
        raise


def _case_message(case: Case, payload: Payload) -> pb.Case:
    def geometry(contours: Contours) -> pb.Geometry:
        outlines = contours.outlines_mm
        message = pb.Contours(
            points_mm=payload.add(np.vstack([np.empty((0, 3)), *outlines])),
            point_counts=payload.add(np.array([len(outline) for outline in outlines]), "<u4"),
            plane_spacing_mm=contours.plane_spacing_mm,
            complete=contours.complete,
            exclusive_or=contours.xor,
        )
        return pb.Geometry(contours=message, definition=contours.definition)

    message = pb.Case(
        targets=[
            pb.Target(
                name=t.name,
                # A gateway that knows no points then refuses, and does not plan their markers.
                geometry=None if t.point_mm else geometry(t.contours),
                point_mm=t.point_mm,
                collimator_mm=t.collimator_mm if t.point_mm else None,
                prescription_gy=t.prescription_gy,
                max_dose_gy=t.max_dose_gy,
                lesion_prescriptions_gy=t.lesion_prescriptions_gy,
            )
            for t in case.targets
        ],
        organs=[
            pb.Organ(
                name=o.name,
                geometry=geometry(o.contours),
                limit_gy=o.limit_gy,
                is_watched=o.limit_gy is None,
                alpha_beta_gy=o.alpha_beta_gy,
            )
            for o in case.organs
        ],
        requirements=map(goal_message, case.requirements),
        goals=map(goal_message, case.goals),
        repair_model=pb.RepairModel(**asdict(case.repair_model)),
        dose_rate_date=str(case.dose_rate_date or ""),
        lps_to_leksell_mm=frame_values(case.leksell),
        skull=None if case.skull is None else geometry(case.skull),
        isocentres_mm=None if case.isocentres_mm is None else payload.add(case.isocentres_mm),
        **{name: getattr(case, name) for name in _CASE_OPTIONS},
    )
    # Always stated, so that whoever plans or reopens the case uses the same beam data.
    message.machine_toml = case.machine_toml or default_machine_toml()
    if kernels := case.kernels:
        message.kernels.isocentres_mm.CopyFrom(payload.add(kernels.isocentres_mm))
        message.kernels.origins_mm.CopyFrom(payload.add(kernels.origins_mm))
        message.kernels.rates_gy_per_min.CopyFrom(payload.add(kernels.rates_gy_per_min, "<f4"))
        message.kernels.spacing_mm.extend(kernels.spacing_mm)
    if case.prior:
        first, *further = (_prior_message(part, payload) for part in case.prior.parts)
        message.prior.CopyFrom(first)
        message.further_priors.extend(further)
    return message


def _case(message: pb.Case, payload: np.ndarray) -> Case:
    size_limits.require_within(len(message.targets), size_limits.LESIONS, "targets", "targets")
    size_limits.require_within(len(message.organs), size_limits.ORGANS, "organs", "organs")
    targets = []
    organs = []
    options = present(message, *_CASE_OPTIONS)
    geometries = Geometries(message, payload)
    for index, target in enumerate(message.targets):
        with _field(f"targets[{index}]"):
            targets.append(_target(target, geometries))
    for index, organ in enumerate(message.organs):
        with _field(f"organs[{index}]"):
            if organ.is_watched and organ.limit_gy:
                raise InputError("An organ that is only watched has no limit.", "limit_gy")
            limit_gy = None if organ.is_watched else organ.limit_gy
            contours = geometries.of(organ.name, organ.geometry)
            organs.append(Organ(organ.name, contours, limit_gy, **present(organ, "alpha_beta_gy")))
    if message.HasField("skull"):
        with _field("skull"):
            options["skull"] = geometries.of("The skull", message.skull)
    if message.HasField("isocentres_mm"):
        options["isocentres_mm"] = read_array(
            message.isocentres_mm, "isocentres_mm", (None, 3), payload
        )
    if message.HasField("kernels"):
        options["kernels"] = _kernels(message.kernels, payload)
    priors = [message.prior] if message.HasField("prior") else []
    priors += message.further_priors
    size_limits.require_within(len(priors), size_limits.PRIORS, "earlier doses", "further_priors")
    options["prior"] = sum_of([_prior(each, payload) for each in priors])
    if message.dose_rate_date:
        options["dose_rate_date"] = parse_date(message.dose_rate_date, "dose_rate_date")
    options["leksell"] = read_frame(message.lps_to_leksell_mm)
    for name in ("requirements", "goals"):
        options[name] = read_goals(getattr(message, name), name)
    return Case(targets, organs, repair_model=read_repair_model(message.repair_model), **options)


def _target(message: pb.Target, geometries: Geometries) -> Target:
    name, dose_gy = message.name, message.prescription_gy
    maximum = present(message, "max_dose_gy")
    if not message.point_mm:
        contours = geometries.of(name, message.geometry)
        each_gy = message.lesion_prescriptions_gy
        return Target(name, contours, dose_gy, **maximum, lesion_prescriptions_gy=each_gy)
    if message.HasField("geometry") or maximum or message.lesion_prescriptions_gy:
        raise InputError("A point target has no geometry, and only the one dose.", "point_mm")
    return Target.at_point(
        name, list(message.point_mm), dose_gy, **present(message, "collimator_mm")
    )


def frame_values(frame: LeksellFrame | None) -> list[float]:
    return frame.matrix.ravel().tolist() if frame else []


def read_frame(values: Sequence[float]) -> LeksellFrame | None:
    if not values:
        return None
    if len(values) != 12:
        raise InputError("The frame's matrix needs 12 values.", "lps_to_leksell_mm")
    matrix = np.reshape(values, (3, 4))
    try:
        return LeksellFrame(matrix[:, :3], matrix[:, 3])
    except InputError as error:
        raise InputError(str(error), "lps_to_leksell_mm") from None


def read_repair_model(message: pb.RepairModel) -> RepairModel:
    return RepairModel(**present(message, *asdict(RepairModel())))


def _prior_message(prior: PriorDose, payload: Payload) -> pb.PriorDose:
    return pb.PriorDose(
        dose_gy=payload.add(prior.dose.dose_gy, "<f4"),
        grid_to_lps_mm=prior.dose.affine.ravel().tolist(),
        heights=prior.dose.heights_mm.tolist(),
        **{name: getattr(prior, name) for name in _PRIOR_OPTIONS},
    )


def _prior(message: pb.PriorDose, payload: np.ndarray) -> PriorDose:
    values = read_array(message.dose_gy, "prior.dose_gy", (None, None, None), payload)
    if len(message.grid_to_lps_mm) != 16:
        raise InputError("The earlier dose's affine needs 16 values.", "prior.grid_to_lps_mm")
    affine = np.reshape(message.grid_to_lps_mm, (4, 4))
    dose = VoxelDose(np.asarray(values, np.float32), affine, np.array(message.heights))
    return PriorDose(dose, **present(message, *_PRIOR_OPTIONS))


def _kernels(message: pb.Kernels, payload: np.ndarray) -> Kernels:
    field = "kernels.rates_gy_per_min"
    rates = read_array(message.rates_gy_per_min, field, (None,) * 6, payload)
    if rates.dtype != np.float32:
        raise InputError("Kernels must be FLOAT32.", field)
    return Kernels(
        read_array(message.isocentres_mm, "kernels.isocentres_mm", (None, 3), payload).astype(
            float
        ),
        rates,
        read_array(message.origins_mm, "kernels.origins_mm", (None, 3), payload).astype(float),
        np.array(message.spacing_mm),
    )


def _matrix_case_message(case: MatrixCase, payload: Payload) -> pb.MatrixCase:
    matrices = [
        pb.RateMatrix(
            name=matrix.name,
            role=_ROLES[matrix.role],
            dose_gy=matrix.dose_gy,
            rates_gy_per_min=payload.add(matrix.rates_gy_per_min),
            max_dose_gy=matrix.max_dose_gy,
        )
        for matrix in case.matrices
    ]
    return pb.MatrixCase(matrices=matrices, dose_rate_gy_per_min=case.dose_rate_gy_per_min)


def _matrix_case(message: pb.MatrixCase, payload: np.ndarray) -> MatrixCase:
    size_limits.require_within(
        len(message.matrices), size_limits.LESIONS + size_limits.ORGANS, "matrices", "matrices"
    )
    roles = {pb.Role.Value(name): role for role, name in _ROLES.items()}
    matrices = []
    for index, matrix in enumerate(message.matrices):
        with _field(f"matrices[{index}]"):
            if matrix.role not in roles:
                raise InputError("Each matrix needs a role.", "role")
            rates = read_array(matrix.rates_gy_per_min, "rates_gy_per_min", (None, None), payload)
            maximum = present(matrix, "max_dose_gy")
            matrices.append(
                RateMatrix(matrix.name, roles[matrix.role], matrix.dose_gy, rates, **maximum)
            )
    return MatrixCase(matrices, **present(message, "dose_rate_gy_per_min"))
