from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class JobState(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    JOB_STATE_UNSPECIFIED: _ClassVar[JobState]
    JOB_STATE_QUEUED: _ClassVar[JobState]
    JOB_STATE_RUNNING: _ClassVar[JobState]
    JOB_STATE_SUCCEEDED: _ClassVar[JobState]
    JOB_STATE_FAILED: _ClassVar[JobState]
    JOB_STATE_CANCELLED: _ClassVar[JobState]

class ElementType(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    ELEMENT_TYPE_UNSPECIFIED: _ClassVar[ElementType]
    ELEMENT_TYPE_UINT8: _ClassVar[ElementType]
    ELEMENT_TYPE_FLOAT32: _ClassVar[ElementType]
    ELEMENT_TYPE_FLOAT64: _ClassVar[ElementType]
    ELEMENT_TYPE_UINT32: _ClassVar[ElementType]

class Quantity(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    QUANTITY_UNSPECIFIED: _ClassVar[Quantity]
    QUANTITY_COVERAGE: _ClassVar[Quantity]
    QUANTITY_SELECTIVITY: _ClassVar[Quantity]
    QUANTITY_PADDICK: _ClassVar[Quantity]
    QUANTITY_GRADIENT_INDEX: _ClassVar[Quantity]
    QUANTITY_ISODOSE: _ClassVar[Quantity]
    QUANTITY_MAX: _ClassVar[Quantity]
    QUANTITY_MEAN: _ClassVar[Quantity]
    QUANTITY_MAX_WITH_PRIOR: _ClassVar[Quantity]
    QUANTITY_MEAN_WITH_PRIOR: _ClassVar[Quantity]
    QUANTITY_DOSE_AT_PERCENT: _ClassVar[Quantity]
    QUANTITY_DOSE_AT_CC: _ClassVar[Quantity]
    QUANTITY_FRACTION_AT_GY: _ClassVar[Quantity]
    QUANTITY_CC_AT_GY: _ClassVar[Quantity]
    QUANTITY_LEAST_COVERAGE: _ClassVar[Quantity]
    QUANTITY_V12: _ClassVar[Quantity]
    QUANTITY_V12_OUTSIDE: _ClassVar[Quantity]
    QUANTITY_V12_WITH_PRIOR: _ClassVar[Quantity]
    QUANTITY_BEAM_ON: _ClassVar[Quantity]
    QUANTITY_TREATMENT: _ClassVar[Quantity]
    QUANTITY_SHOTS: _ClassVar[Quantity]
    QUANTITY_DOSE_TO_COLDEST_CC: _ClassVar[Quantity]
    QUANTITY_CC_UNDER_GY: _ClassVar[Quantity]
    QUANTITY_LESION_V12: _ClassVar[Quantity]
    QUANTITY_CLUSTER_V12: _ClassVar[Quantity]

class Role(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    ROLE_UNSPECIFIED: _ClassVar[Role]
    ROLE_TARGET: _ClassVar[Role]
    ROLE_RING: _ClassVar[Role]
    ROLE_LOW_DOSE: _ClassVar[Role]
    ROLE_ORGAN: _ClassVar[Role]

class Method(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    METHOD_UNSPECIFIED: _ClassVar[Method]
    METHOD_ADAPTIVE: _ClassVar[Method]
    METHOD_PAPER: _ClassVar[Method]

class PlanStatus(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    PLAN_STATUS_UNSPECIFIED: _ClassVar[PlanStatus]
    PLAN_STATUS_CONVERGED: _ClassVar[PlanStatus]
    PLAN_STATUS_NOT_CONVERGED: _ClassVar[PlanStatus]
JOB_STATE_UNSPECIFIED: JobState
JOB_STATE_QUEUED: JobState
JOB_STATE_RUNNING: JobState
JOB_STATE_SUCCEEDED: JobState
JOB_STATE_FAILED: JobState
JOB_STATE_CANCELLED: JobState
ELEMENT_TYPE_UNSPECIFIED: ElementType
ELEMENT_TYPE_UINT8: ElementType
ELEMENT_TYPE_FLOAT32: ElementType
ELEMENT_TYPE_FLOAT64: ElementType
ELEMENT_TYPE_UINT32: ElementType
QUANTITY_UNSPECIFIED: Quantity
QUANTITY_COVERAGE: Quantity
QUANTITY_SELECTIVITY: Quantity
QUANTITY_PADDICK: Quantity
QUANTITY_GRADIENT_INDEX: Quantity
QUANTITY_ISODOSE: Quantity
QUANTITY_MAX: Quantity
QUANTITY_MEAN: Quantity
QUANTITY_MAX_WITH_PRIOR: Quantity
QUANTITY_MEAN_WITH_PRIOR: Quantity
QUANTITY_DOSE_AT_PERCENT: Quantity
QUANTITY_DOSE_AT_CC: Quantity
QUANTITY_FRACTION_AT_GY: Quantity
QUANTITY_CC_AT_GY: Quantity
QUANTITY_LEAST_COVERAGE: Quantity
QUANTITY_V12: Quantity
QUANTITY_V12_OUTSIDE: Quantity
QUANTITY_V12_WITH_PRIOR: Quantity
QUANTITY_BEAM_ON: Quantity
QUANTITY_TREATMENT: Quantity
QUANTITY_SHOTS: Quantity
QUANTITY_DOSE_TO_COLDEST_CC: Quantity
QUANTITY_CC_UNDER_GY: Quantity
QUANTITY_LESION_V12: Quantity
QUANTITY_CLUSTER_V12: Quantity
ROLE_UNSPECIFIED: Role
ROLE_TARGET: Role
ROLE_RING: Role
ROLE_LOW_DOSE: Role
ROLE_ORGAN: Role
METHOD_UNSPECIFIED: Method
METHOD_ADAPTIVE: Method
METHOD_PAPER: Method
PLAN_STATUS_UNSPECIFIED: PlanStatus
PLAN_STATUS_CONVERGED: PlanStatus
PLAN_STATUS_NOT_CONVERGED: PlanStatus

class SubmitRequest(_message.Message):
    __slots__ = ("header", "payload")
    HEADER_FIELD_NUMBER: _ClassVar[int]
    PAYLOAD_FIELD_NUMBER: _ClassVar[int]
    header: SubmitHeader
    payload: bytes
    def __init__(self, header: _Optional[_Union[SubmitHeader, _Mapping]] = ..., payload: _Optional[bytes] = ...) -> None: ...

class SubmitHeader(_message.Message):
    __slots__ = ("spec", "idempotency_key")
    SPEC_FIELD_NUMBER: _ClassVar[int]
    IDEMPOTENCY_KEY_FIELD_NUMBER: _ClassVar[int]
    spec: JobSpec
    idempotency_key: str
    def __init__(self, spec: _Optional[_Union[JobSpec, _Mapping]] = ..., idempotency_key: _Optional[str] = ...) -> None: ...

class SubmitResponse(_message.Message):
    __slots__ = ("job",)
    JOB_FIELD_NUMBER: _ClassVar[int]
    job: Job
    def __init__(self, job: _Optional[_Union[Job, _Mapping]] = ...) -> None: ...

class WatchRequest(_message.Message):
    __slots__ = ("job_id", "from_position", "with_deliverable")
    JOB_ID_FIELD_NUMBER: _ClassVar[int]
    FROM_POSITION_FIELD_NUMBER: _ClassVar[int]
    WITH_DELIVERABLE_FIELD_NUMBER: _ClassVar[int]
    job_id: str
    from_position: int
    with_deliverable: bool
    def __init__(self, job_id: _Optional[str] = ..., from_position: _Optional[int] = ..., with_deliverable: _Optional[bool] = ...) -> None: ...

class WatchResponse(_message.Message):
    __slots__ = ("position", "event")
    POSITION_FIELD_NUMBER: _ClassVar[int]
    EVENT_FIELD_NUMBER: _ClassVar[int]
    position: int
    event: Event
    def __init__(self, position: _Optional[int] = ..., event: _Optional[_Union[Event, _Mapping]] = ...) -> None: ...

class GetJobRequest(_message.Message):
    __slots__ = ("job_id",)
    JOB_ID_FIELD_NUMBER: _ClassVar[int]
    job_id: str
    def __init__(self, job_id: _Optional[str] = ...) -> None: ...

class GetJobResponse(_message.Message):
    __slots__ = ("job",)
    JOB_FIELD_NUMBER: _ClassVar[int]
    job: Job
    def __init__(self, job: _Optional[_Union[Job, _Mapping]] = ...) -> None: ...

class ListJobsRequest(_message.Message):
    __slots__ = ("page_size", "page_token")
    PAGE_SIZE_FIELD_NUMBER: _ClassVar[int]
    PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    page_size: int
    page_token: str
    def __init__(self, page_size: _Optional[int] = ..., page_token: _Optional[str] = ...) -> None: ...

class ListJobsResponse(_message.Message):
    __slots__ = ("jobs", "next_page_token")
    JOBS_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    jobs: _containers.RepeatedCompositeFieldContainer[Job]
    next_page_token: str
    def __init__(self, jobs: _Optional[_Iterable[_Union[Job, _Mapping]]] = ..., next_page_token: _Optional[str] = ...) -> None: ...

class GetInputRequest(_message.Message):
    __slots__ = ("job_id",)
    JOB_ID_FIELD_NUMBER: _ClassVar[int]
    job_id: str
    def __init__(self, job_id: _Optional[str] = ...) -> None: ...

class GetInputResponse(_message.Message):
    __slots__ = ("spec", "payload")
    SPEC_FIELD_NUMBER: _ClassVar[int]
    PAYLOAD_FIELD_NUMBER: _ClassVar[int]
    spec: JobSpec
    payload: bytes
    def __init__(self, spec: _Optional[_Union[JobSpec, _Mapping]] = ..., payload: _Optional[bytes] = ...) -> None: ...

class CancelJobRequest(_message.Message):
    __slots__ = ("job_id",)
    JOB_ID_FIELD_NUMBER: _ClassVar[int]
    job_id: str
    def __init__(self, job_id: _Optional[str] = ...) -> None: ...

class CancelJobResponse(_message.Message):
    __slots__ = ("job",)
    JOB_FIELD_NUMBER: _ClassVar[int]
    job: Job
    def __init__(self, job: _Optional[_Union[Job, _Mapping]] = ...) -> None: ...

class DeleteJobRequest(_message.Message):
    __slots__ = ("job_id",)
    JOB_ID_FIELD_NUMBER: _ClassVar[int]
    job_id: str
    def __init__(self, job_id: _Optional[str] = ...) -> None: ...

class DeleteJobResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Sliders(_message.Message):
    __slots__ = ("s_ld", "s_bot")
    S_LD_FIELD_NUMBER: _ClassVar[int]
    S_BOT_FIELD_NUMBER: _ClassVar[int]
    s_ld: float
    s_bot: float
    def __init__(self, s_ld: _Optional[float] = ..., s_bot: _Optional[float] = ...) -> None: ...

class SequenceRequest(_message.Message):
    __slots__ = ("job_id", "plan_id", "sliders", "max_shots", "seconds_between_shots", "with_dose", "move_shots", "least_isodose", "with_setup_error", "with_bed", "in_bed_order", "lps_to_leksell_mm")
    JOB_ID_FIELD_NUMBER: _ClassVar[int]
    PLAN_ID_FIELD_NUMBER: _ClassVar[int]
    SLIDERS_FIELD_NUMBER: _ClassVar[int]
    MAX_SHOTS_FIELD_NUMBER: _ClassVar[int]
    SECONDS_BETWEEN_SHOTS_FIELD_NUMBER: _ClassVar[int]
    WITH_DOSE_FIELD_NUMBER: _ClassVar[int]
    MOVE_SHOTS_FIELD_NUMBER: _ClassVar[int]
    LEAST_ISODOSE_FIELD_NUMBER: _ClassVar[int]
    WITH_SETUP_ERROR_FIELD_NUMBER: _ClassVar[int]
    WITH_BED_FIELD_NUMBER: _ClassVar[int]
    IN_BED_ORDER_FIELD_NUMBER: _ClassVar[int]
    LPS_TO_LEKSELL_MM_FIELD_NUMBER: _ClassVar[int]
    job_id: str
    plan_id: int
    sliders: Sliders
    max_shots: int
    seconds_between_shots: float
    with_dose: bool
    move_shots: bool
    least_isodose: float
    with_setup_error: bool
    with_bed: bool
    in_bed_order: bool
    lps_to_leksell_mm: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, job_id: _Optional[str] = ..., plan_id: _Optional[int] = ..., sliders: _Optional[_Union[Sliders, _Mapping]] = ..., max_shots: _Optional[int] = ..., seconds_between_shots: _Optional[float] = ..., with_dose: _Optional[bool] = ..., move_shots: _Optional[bool] = ..., least_isodose: _Optional[float] = ..., with_setup_error: _Optional[bool] = ..., with_bed: _Optional[bool] = ..., in_bed_order: _Optional[bool] = ..., lps_to_leksell_mm: _Optional[_Iterable[float]] = ...) -> None: ...

class ListShotsRequest(_message.Message):
    __slots__ = ("job_id", "plan_id", "sliders", "max_shots", "seconds_between_shots", "move_shots", "least_isodose")
    JOB_ID_FIELD_NUMBER: _ClassVar[int]
    PLAN_ID_FIELD_NUMBER: _ClassVar[int]
    SLIDERS_FIELD_NUMBER: _ClassVar[int]
    MAX_SHOTS_FIELD_NUMBER: _ClassVar[int]
    SECONDS_BETWEEN_SHOTS_FIELD_NUMBER: _ClassVar[int]
    MOVE_SHOTS_FIELD_NUMBER: _ClassVar[int]
    LEAST_ISODOSE_FIELD_NUMBER: _ClassVar[int]
    job_id: str
    plan_id: int
    sliders: Sliders
    max_shots: int
    seconds_between_shots: float
    move_shots: bool
    least_isodose: float
    def __init__(self, job_id: _Optional[str] = ..., plan_id: _Optional[int] = ..., sliders: _Optional[_Union[Sliders, _Mapping]] = ..., max_shots: _Optional[int] = ..., seconds_between_shots: _Optional[float] = ..., move_shots: _Optional[bool] = ..., least_isodose: _Optional[float] = ...) -> None: ...

class ListShotsResponse(_message.Message):
    __slots__ = ("delivery",)
    DELIVERY_FIELD_NUMBER: _ClassVar[int]
    delivery: Delivery
    def __init__(self, delivery: _Optional[_Union[Delivery, _Mapping]] = ...) -> None: ...

class SequenceResponse(_message.Message):
    __slots__ = ("delivery", "payload")
    DELIVERY_FIELD_NUMBER: _ClassVar[int]
    PAYLOAD_FIELD_NUMBER: _ClassVar[int]
    delivery: Delivery
    payload: bytes
    def __init__(self, delivery: _Optional[_Union[Delivery, _Mapping]] = ..., payload: _Optional[bytes] = ...) -> None: ...

class SolveRequest(_message.Message):
    __slots__ = ("job_id", "goals", "text", "seconds_between_shots", "move_shots", "from_plan_id", "locked")
    JOB_ID_FIELD_NUMBER: _ClassVar[int]
    GOALS_FIELD_NUMBER: _ClassVar[int]
    TEXT_FIELD_NUMBER: _ClassVar[int]
    SECONDS_BETWEEN_SHOTS_FIELD_NUMBER: _ClassVar[int]
    MOVE_SHOTS_FIELD_NUMBER: _ClassVar[int]
    FROM_PLAN_ID_FIELD_NUMBER: _ClassVar[int]
    LOCKED_FIELD_NUMBER: _ClassVar[int]
    job_id: str
    goals: _containers.RepeatedCompositeFieldContainer[Goal]
    text: str
    seconds_between_shots: float
    move_shots: bool
    from_plan_id: int
    locked: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, job_id: _Optional[str] = ..., goals: _Optional[_Iterable[_Union[Goal, _Mapping]]] = ..., text: _Optional[str] = ..., seconds_between_shots: _Optional[float] = ..., move_shots: _Optional[bool] = ..., from_plan_id: _Optional[int] = ..., locked: _Optional[_Iterable[str]] = ...) -> None: ...

class CheckShotsRequest(_message.Message):
    __slots__ = ("job_id", "shot_set", "timed", "store")
    JOB_ID_FIELD_NUMBER: _ClassVar[int]
    SHOT_SET_FIELD_NUMBER: _ClassVar[int]
    TIMED_FIELD_NUMBER: _ClassVar[int]
    STORE_FIELD_NUMBER: _ClassVar[int]
    job_id: str
    shot_set: ShotSet
    timed: TimedShots
    store: bool
    def __init__(self, job_id: _Optional[str] = ..., shot_set: _Optional[_Union[ShotSet, _Mapping]] = ..., timed: _Optional[_Union[TimedShots, _Mapping]] = ..., store: _Optional[bool] = ...) -> None: ...

class CheckShotsResponse(_message.Message):
    __slots__ = ("plan", "scores", "warnings")
    PLAN_FIELD_NUMBER: _ClassVar[int]
    SCORES_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    plan: Plan
    scores: _containers.RepeatedCompositeFieldContainer[Score]
    warnings: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, plan: _Optional[_Union[Plan, _Mapping]] = ..., scores: _Optional[_Iterable[_Union[Score, _Mapping]]] = ..., warnings: _Optional[_Iterable[str]] = ...) -> None: ...

class SolveResponse(_message.Message):
    __slots__ = ("met", "plan", "scores", "conflicts", "warnings")
    MET_FIELD_NUMBER: _ClassVar[int]
    PLAN_FIELD_NUMBER: _ClassVar[int]
    SCORES_FIELD_NUMBER: _ClassVar[int]
    CONFLICTS_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    met: bool
    plan: Plan
    scores: _containers.RepeatedCompositeFieldContainer[Score]
    conflicts: _containers.RepeatedCompositeFieldContainer[Conflict]
    warnings: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, met: _Optional[bool] = ..., plan: _Optional[_Union[Plan, _Mapping]] = ..., scores: _Optional[_Iterable[_Union[Score, _Mapping]]] = ..., conflicts: _Optional[_Iterable[_Union[Conflict, _Mapping]]] = ..., warnings: _Optional[_Iterable[str]] = ...) -> None: ...

class Job(_message.Message):
    __slots__ = ("job_id", "state", "plans_done", "plans_total", "created_unix_s", "error", "retention_days", "expires_unix_s")
    JOB_ID_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    PLANS_DONE_FIELD_NUMBER: _ClassVar[int]
    PLANS_TOTAL_FIELD_NUMBER: _ClassVar[int]
    CREATED_UNIX_S_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    RETENTION_DAYS_FIELD_NUMBER: _ClassVar[int]
    EXPIRES_UNIX_S_FIELD_NUMBER: _ClassVar[int]
    job_id: str
    state: JobState
    plans_done: int
    plans_total: int
    created_unix_s: float
    error: str
    retention_days: float
    expires_unix_s: float
    def __init__(self, job_id: _Optional[str] = ..., state: _Optional[_Union[JobState, str]] = ..., plans_done: _Optional[int] = ..., plans_total: _Optional[int] = ..., created_unix_s: _Optional[float] = ..., error: _Optional[str] = ..., retention_days: _Optional[float] = ..., expires_unix_s: _Optional[float] = ...) -> None: ...

class JobSpec(_message.Message):
    __slots__ = ("case", "matrix_case", "settings", "payload_bytes")
    CASE_FIELD_NUMBER: _ClassVar[int]
    MATRIX_CASE_FIELD_NUMBER: _ClassVar[int]
    SETTINGS_FIELD_NUMBER: _ClassVar[int]
    PAYLOAD_BYTES_FIELD_NUMBER: _ClassVar[int]
    case: Case
    matrix_case: MatrixCase
    settings: Settings
    payload_bytes: int
    def __init__(self, case: _Optional[_Union[Case, _Mapping]] = ..., matrix_case: _Optional[_Union[MatrixCase, _Mapping]] = ..., settings: _Optional[_Union[Settings, _Mapping]] = ..., payload_bytes: _Optional[int] = ...) -> None: ...

class Array(_message.Message):
    __slots__ = ("element_type", "shape", "data", "payload_offset")
    ELEMENT_TYPE_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    PAYLOAD_OFFSET_FIELD_NUMBER: _ClassVar[int]
    element_type: ElementType
    shape: _containers.RepeatedScalarFieldContainer[int]
    data: bytes
    payload_offset: int
    def __init__(self, element_type: _Optional[_Union[ElementType, str]] = ..., shape: _Optional[_Iterable[int]] = ..., data: _Optional[bytes] = ..., payload_offset: _Optional[int] = ...) -> None: ...

class Contours(_message.Message):
    __slots__ = ("points_mm", "point_counts", "plane_spacing_mm", "complete", "exclusive_or")
    POINTS_MM_FIELD_NUMBER: _ClassVar[int]
    POINT_COUNTS_FIELD_NUMBER: _ClassVar[int]
    PLANE_SPACING_MM_FIELD_NUMBER: _ClassVar[int]
    COMPLETE_FIELD_NUMBER: _ClassVar[int]
    EXCLUSIVE_OR_FIELD_NUMBER: _ClassVar[int]
    points_mm: Array
    point_counts: Array
    plane_spacing_mm: float
    complete: bool
    exclusive_or: bool
    def __init__(self, points_mm: _Optional[_Union[Array, _Mapping]] = ..., point_counts: _Optional[_Union[Array, _Mapping]] = ..., plane_spacing_mm: _Optional[float] = ..., complete: _Optional[bool] = ..., exclusive_or: _Optional[bool] = ...) -> None: ...

class Mask(_message.Message):
    __slots__ = ("voxels", "index_to_lps_mm")
    VOXELS_FIELD_NUMBER: _ClassVar[int]
    INDEX_TO_LPS_MM_FIELD_NUMBER: _ClassVar[int]
    voxels: Array
    index_to_lps_mm: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, voxels: _Optional[_Union[Array, _Mapping]] = ..., index_to_lps_mm: _Optional[_Iterable[float]] = ...) -> None: ...

class Geometry(_message.Message):
    __slots__ = ("contours", "mask", "definition")
    CONTOURS_FIELD_NUMBER: _ClassVar[int]
    MASK_FIELD_NUMBER: _ClassVar[int]
    DEFINITION_FIELD_NUMBER: _ClassVar[int]
    contours: Contours
    mask: Mask
    definition: str
    def __init__(self, contours: _Optional[_Union[Contours, _Mapping]] = ..., mask: _Optional[_Union[Mask, _Mapping]] = ..., definition: _Optional[str] = ...) -> None: ...

class Structure(_message.Message):
    __slots__ = ("name", "geometry")
    NAME_FIELD_NUMBER: _ClassVar[int]
    GEOMETRY_FIELD_NUMBER: _ClassVar[int]
    name: str
    geometry: Geometry
    def __init__(self, name: _Optional[str] = ..., geometry: _Optional[_Union[Geometry, _Mapping]] = ...) -> None: ...

class Target(_message.Message):
    __slots__ = ("name", "geometry", "prescription_gy", "max_dose_gy", "lesion_prescriptions_gy", "point_mm", "collimator_mm")
    NAME_FIELD_NUMBER: _ClassVar[int]
    GEOMETRY_FIELD_NUMBER: _ClassVar[int]
    PRESCRIPTION_GY_FIELD_NUMBER: _ClassVar[int]
    MAX_DOSE_GY_FIELD_NUMBER: _ClassVar[int]
    LESION_PRESCRIPTIONS_GY_FIELD_NUMBER: _ClassVar[int]
    POINT_MM_FIELD_NUMBER: _ClassVar[int]
    COLLIMATOR_MM_FIELD_NUMBER: _ClassVar[int]
    name: str
    geometry: Geometry
    prescription_gy: float
    max_dose_gy: float
    lesion_prescriptions_gy: _containers.RepeatedScalarFieldContainer[float]
    point_mm: _containers.RepeatedScalarFieldContainer[float]
    collimator_mm: int
    def __init__(self, name: _Optional[str] = ..., geometry: _Optional[_Union[Geometry, _Mapping]] = ..., prescription_gy: _Optional[float] = ..., max_dose_gy: _Optional[float] = ..., lesion_prescriptions_gy: _Optional[_Iterable[float]] = ..., point_mm: _Optional[_Iterable[float]] = ..., collimator_mm: _Optional[int] = ...) -> None: ...

class Goal(_message.Message):
    __slots__ = ("quantity", "structure", "amount", "lesion", "at_least", "at_most", "with_prior", "in_eqd2")
    QUANTITY_FIELD_NUMBER: _ClassVar[int]
    STRUCTURE_FIELD_NUMBER: _ClassVar[int]
    AMOUNT_FIELD_NUMBER: _ClassVar[int]
    LESION_FIELD_NUMBER: _ClassVar[int]
    AT_LEAST_FIELD_NUMBER: _ClassVar[int]
    AT_MOST_FIELD_NUMBER: _ClassVar[int]
    WITH_PRIOR_FIELD_NUMBER: _ClassVar[int]
    IN_EQD2_FIELD_NUMBER: _ClassVar[int]
    quantity: Quantity
    structure: str
    amount: float
    lesion: int
    at_least: float
    at_most: float
    with_prior: bool
    in_eqd2: bool
    def __init__(self, quantity: _Optional[_Union[Quantity, str]] = ..., structure: _Optional[str] = ..., amount: _Optional[float] = ..., lesion: _Optional[int] = ..., at_least: _Optional[float] = ..., at_most: _Optional[float] = ..., with_prior: _Optional[bool] = ..., in_eqd2: _Optional[bool] = ...) -> None: ...

class Organ(_message.Message):
    __slots__ = ("name", "geometry", "limit_gy", "is_watched", "alpha_beta_gy")
    NAME_FIELD_NUMBER: _ClassVar[int]
    GEOMETRY_FIELD_NUMBER: _ClassVar[int]
    LIMIT_GY_FIELD_NUMBER: _ClassVar[int]
    IS_WATCHED_FIELD_NUMBER: _ClassVar[int]
    ALPHA_BETA_GY_FIELD_NUMBER: _ClassVar[int]
    name: str
    geometry: Geometry
    limit_gy: float
    is_watched: bool
    alpha_beta_gy: float
    def __init__(self, name: _Optional[str] = ..., geometry: _Optional[_Union[Geometry, _Mapping]] = ..., limit_gy: _Optional[float] = ..., is_watched: _Optional[bool] = ..., alpha_beta_gy: _Optional[float] = ...) -> None: ...

class Kernels(_message.Message):
    __slots__ = ("isocentres_mm", "rates_gy_per_min", "origins_mm", "spacing_mm")
    ISOCENTRES_MM_FIELD_NUMBER: _ClassVar[int]
    RATES_GY_PER_MIN_FIELD_NUMBER: _ClassVar[int]
    ORIGINS_MM_FIELD_NUMBER: _ClassVar[int]
    SPACING_MM_FIELD_NUMBER: _ClassVar[int]
    isocentres_mm: Array
    rates_gy_per_min: Array
    origins_mm: Array
    spacing_mm: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, isocentres_mm: _Optional[_Union[Array, _Mapping]] = ..., rates_gy_per_min: _Optional[_Union[Array, _Mapping]] = ..., origins_mm: _Optional[_Union[Array, _Mapping]] = ..., spacing_mm: _Optional[_Iterable[float]] = ...) -> None: ...

class PriorDose(_message.Message):
    __slots__ = ("dose_gy", "grid_to_lps_mm", "heights", "factor", "fractions", "recovery", "prescription_gy")
    DOSE_GY_FIELD_NUMBER: _ClassVar[int]
    GRID_TO_LPS_MM_FIELD_NUMBER: _ClassVar[int]
    HEIGHTS_FIELD_NUMBER: _ClassVar[int]
    FACTOR_FIELD_NUMBER: _ClassVar[int]
    FRACTIONS_FIELD_NUMBER: _ClassVar[int]
    RECOVERY_FIELD_NUMBER: _ClassVar[int]
    PRESCRIPTION_GY_FIELD_NUMBER: _ClassVar[int]
    dose_gy: Array
    grid_to_lps_mm: _containers.RepeatedScalarFieldContainer[float]
    heights: _containers.RepeatedScalarFieldContainer[float]
    factor: float
    fractions: int
    recovery: float
    prescription_gy: float
    def __init__(self, dose_gy: _Optional[_Union[Array, _Mapping]] = ..., grid_to_lps_mm: _Optional[_Iterable[float]] = ..., heights: _Optional[_Iterable[float]] = ..., factor: _Optional[float] = ..., fractions: _Optional[int] = ..., recovery: _Optional[float] = ..., prescription_gy: _Optional[float] = ...) -> None: ...

class Case(_message.Message):
    __slots__ = ("targets", "organs", "skull", "dose_rate_gy_per_min", "gamma_angle_deg", "isocentres_mm", "isocentre_count", "dose_point_count", "kernels", "machine_toml", "prior", "requirements", "goals", "fractions", "further_priors", "dose_rate_date", "further_structures", "setup_error_mm", "repair_model", "lps_to_leksell_mm")
    TARGETS_FIELD_NUMBER: _ClassVar[int]
    ORGANS_FIELD_NUMBER: _ClassVar[int]
    SKULL_FIELD_NUMBER: _ClassVar[int]
    DOSE_RATE_GY_PER_MIN_FIELD_NUMBER: _ClassVar[int]
    GAMMA_ANGLE_DEG_FIELD_NUMBER: _ClassVar[int]
    ISOCENTRES_MM_FIELD_NUMBER: _ClassVar[int]
    ISOCENTRE_COUNT_FIELD_NUMBER: _ClassVar[int]
    DOSE_POINT_COUNT_FIELD_NUMBER: _ClassVar[int]
    KERNELS_FIELD_NUMBER: _ClassVar[int]
    MACHINE_TOML_FIELD_NUMBER: _ClassVar[int]
    PRIOR_FIELD_NUMBER: _ClassVar[int]
    REQUIREMENTS_FIELD_NUMBER: _ClassVar[int]
    GOALS_FIELD_NUMBER: _ClassVar[int]
    FRACTIONS_FIELD_NUMBER: _ClassVar[int]
    FURTHER_PRIORS_FIELD_NUMBER: _ClassVar[int]
    DOSE_RATE_DATE_FIELD_NUMBER: _ClassVar[int]
    FURTHER_STRUCTURES_FIELD_NUMBER: _ClassVar[int]
    SETUP_ERROR_MM_FIELD_NUMBER: _ClassVar[int]
    REPAIR_MODEL_FIELD_NUMBER: _ClassVar[int]
    LPS_TO_LEKSELL_MM_FIELD_NUMBER: _ClassVar[int]
    targets: _containers.RepeatedCompositeFieldContainer[Target]
    organs: _containers.RepeatedCompositeFieldContainer[Organ]
    skull: Geometry
    dose_rate_gy_per_min: float
    gamma_angle_deg: float
    isocentres_mm: Array
    isocentre_count: int
    dose_point_count: int
    kernels: Kernels
    machine_toml: str
    prior: PriorDose
    requirements: _containers.RepeatedCompositeFieldContainer[Goal]
    goals: _containers.RepeatedCompositeFieldContainer[Goal]
    fractions: int
    further_priors: _containers.RepeatedCompositeFieldContainer[PriorDose]
    dose_rate_date: str
    further_structures: _containers.RepeatedCompositeFieldContainer[Structure]
    setup_error_mm: float
    repair_model: RepairModel
    lps_to_leksell_mm: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, targets: _Optional[_Iterable[_Union[Target, _Mapping]]] = ..., organs: _Optional[_Iterable[_Union[Organ, _Mapping]]] = ..., skull: _Optional[_Union[Geometry, _Mapping]] = ..., dose_rate_gy_per_min: _Optional[float] = ..., gamma_angle_deg: _Optional[float] = ..., isocentres_mm: _Optional[_Union[Array, _Mapping]] = ..., isocentre_count: _Optional[int] = ..., dose_point_count: _Optional[int] = ..., kernels: _Optional[_Union[Kernels, _Mapping]] = ..., machine_toml: _Optional[str] = ..., prior: _Optional[_Union[PriorDose, _Mapping]] = ..., requirements: _Optional[_Iterable[_Union[Goal, _Mapping]]] = ..., goals: _Optional[_Iterable[_Union[Goal, _Mapping]]] = ..., fractions: _Optional[int] = ..., further_priors: _Optional[_Iterable[_Union[PriorDose, _Mapping]]] = ..., dose_rate_date: _Optional[str] = ..., further_structures: _Optional[_Iterable[_Union[Structure, _Mapping]]] = ..., setup_error_mm: _Optional[float] = ..., repair_model: _Optional[_Union[RepairModel, _Mapping]] = ..., lps_to_leksell_mm: _Optional[_Iterable[float]] = ...) -> None: ...

class RepairModel(_message.Message):
    __slots__ = ("alpha_beta_gy", "fast_half_time_min", "slow_half_time_min", "slow_to_fast")
    ALPHA_BETA_GY_FIELD_NUMBER: _ClassVar[int]
    FAST_HALF_TIME_MIN_FIELD_NUMBER: _ClassVar[int]
    SLOW_HALF_TIME_MIN_FIELD_NUMBER: _ClassVar[int]
    SLOW_TO_FAST_FIELD_NUMBER: _ClassVar[int]
    alpha_beta_gy: float
    fast_half_time_min: float
    slow_half_time_min: float
    slow_to_fast: float
    def __init__(self, alpha_beta_gy: _Optional[float] = ..., fast_half_time_min: _Optional[float] = ..., slow_half_time_min: _Optional[float] = ..., slow_to_fast: _Optional[float] = ...) -> None: ...

class RateMatrix(_message.Message):
    __slots__ = ("name", "role", "dose_gy", "rates_gy_per_min", "max_dose_gy")
    NAME_FIELD_NUMBER: _ClassVar[int]
    ROLE_FIELD_NUMBER: _ClassVar[int]
    DOSE_GY_FIELD_NUMBER: _ClassVar[int]
    RATES_GY_PER_MIN_FIELD_NUMBER: _ClassVar[int]
    MAX_DOSE_GY_FIELD_NUMBER: _ClassVar[int]
    name: str
    role: Role
    dose_gy: float
    rates_gy_per_min: Array
    max_dose_gy: float
    def __init__(self, name: _Optional[str] = ..., role: _Optional[_Union[Role, str]] = ..., dose_gy: _Optional[float] = ..., rates_gy_per_min: _Optional[_Union[Array, _Mapping]] = ..., max_dose_gy: _Optional[float] = ...) -> None: ...

class MatrixCase(_message.Message):
    __slots__ = ("matrices", "dose_rate_gy_per_min")
    MATRICES_FIELD_NUMBER: _ClassVar[int]
    DOSE_RATE_GY_PER_MIN_FIELD_NUMBER: _ClassVar[int]
    matrices: _containers.RepeatedCompositeFieldContainer[RateMatrix]
    dose_rate_gy_per_min: float
    def __init__(self, matrices: _Optional[_Iterable[_Union[RateMatrix, _Mapping]]] = ..., dose_rate_gy_per_min: _Optional[float] = ...) -> None: ...

class OrganWeights(_message.Message):
    __slots__ = ("values",)
    VALUES_FIELD_NUMBER: _ClassVar[int]
    values: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, values: _Optional[_Iterable[float]] = ...) -> None: ...

class Weights(_message.Message):
    __slots__ = ("target", "ring", "low_dose", "beam_on", "s_ld", "s_bot", "organs")
    TARGET_FIELD_NUMBER: _ClassVar[int]
    RING_FIELD_NUMBER: _ClassVar[int]
    LOW_DOSE_FIELD_NUMBER: _ClassVar[int]
    BEAM_ON_FIELD_NUMBER: _ClassVar[int]
    S_LD_FIELD_NUMBER: _ClassVar[int]
    S_BOT_FIELD_NUMBER: _ClassVar[int]
    ORGANS_FIELD_NUMBER: _ClassVar[int]
    target: float
    ring: float
    low_dose: float
    beam_on: float
    s_ld: float
    s_bot: float
    organs: OrganWeights
    def __init__(self, target: _Optional[float] = ..., ring: _Optional[float] = ..., low_dose: _Optional[float] = ..., beam_on: _Optional[float] = ..., s_ld: _Optional[float] = ..., s_bot: _Optional[float] = ..., organs: _Optional[_Union[OrganWeights, _Mapping]] = ...) -> None: ...

class Settings(_message.Message):
    __slots__ = ("grid", "weights", "method", "seed", "geometric_isocentres", "front", "deliverable")
    GRID_FIELD_NUMBER: _ClassVar[int]
    WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    METHOD_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    GEOMETRIC_ISOCENTRES_FIELD_NUMBER: _ClassVar[int]
    FRONT_FIELD_NUMBER: _ClassVar[int]
    DELIVERABLE_FIELD_NUMBER: _ClassVar[int]
    grid: int
    weights: _containers.RepeatedCompositeFieldContainer[Weights]
    method: Method
    seed: int
    geometric_isocentres: bool
    front: int
    deliverable: bool
    def __init__(self, grid: _Optional[int] = ..., weights: _Optional[_Iterable[_Union[Weights, _Mapping]]] = ..., method: _Optional[_Union[Method, str]] = ..., seed: _Optional[int] = ..., geometric_isocentres: _Optional[bool] = ..., front: _Optional[int] = ..., deliverable: _Optional[bool] = ...) -> None: ...

class Event(_message.Message):
    __slots__ = ("progress", "formulation", "plan", "summary")
    PROGRESS_FIELD_NUMBER: _ClassVar[int]
    FORMULATION_FIELD_NUMBER: _ClassVar[int]
    PLAN_FIELD_NUMBER: _ClassVar[int]
    SUMMARY_FIELD_NUMBER: _ClassVar[int]
    progress: Progress
    formulation: FormulationPart
    plan: Plan
    summary: Summary
    def __init__(self, progress: _Optional[_Union[Progress, _Mapping]] = ..., formulation: _Optional[_Union[FormulationPart, _Mapping]] = ..., plan: _Optional[_Union[Plan, _Mapping]] = ..., summary: _Optional[_Union[Summary, _Mapping]] = ...) -> None: ...

class Progress(_message.Message):
    __slots__ = ("stage", "done", "total", "warning")
    STAGE_FIELD_NUMBER: _ClassVar[int]
    DONE_FIELD_NUMBER: _ClassVar[int]
    TOTAL_FIELD_NUMBER: _ClassVar[int]
    WARNING_FIELD_NUMBER: _ClassVar[int]
    stage: str
    done: int
    total: int
    warning: str
    def __init__(self, stage: _Optional[str] = ..., done: _Optional[int] = ..., total: _Optional[int] = ..., warning: _Optional[str] = ...) -> None: ...

class MeanPoint(_message.Message):
    __slots__ = ("index", "samples")
    INDEX_FIELD_NUMBER: _ClassVar[int]
    SAMPLES_FIELD_NUMBER: _ClassVar[int]
    index: int
    samples: Array
    def __init__(self, index: _Optional[int] = ..., samples: _Optional[_Union[Array, _Mapping]] = ...) -> None: ...

class FormulationPart(_message.Message):
    __slots__ = ("isocentres_mm", "beam_on_scale_per_min", "positions_mm", "terms", "thresholds_gy", "shares", "is_last", "means")
    ISOCENTRES_MM_FIELD_NUMBER: _ClassVar[int]
    BEAM_ON_SCALE_PER_MIN_FIELD_NUMBER: _ClassVar[int]
    POSITIONS_MM_FIELD_NUMBER: _ClassVar[int]
    TERMS_FIELD_NUMBER: _ClassVar[int]
    THRESHOLDS_GY_FIELD_NUMBER: _ClassVar[int]
    SHARES_FIELD_NUMBER: _ClassVar[int]
    IS_LAST_FIELD_NUMBER: _ClassVar[int]
    MEANS_FIELD_NUMBER: _ClassVar[int]
    isocentres_mm: Array
    beam_on_scale_per_min: float
    positions_mm: Array
    terms: Array
    thresholds_gy: Array
    shares: Array
    is_last: bool
    means: _containers.RepeatedCompositeFieldContainer[MeanPoint]
    def __init__(self, isocentres_mm: _Optional[_Union[Array, _Mapping]] = ..., beam_on_scale_per_min: _Optional[float] = ..., positions_mm: _Optional[_Union[Array, _Mapping]] = ..., terms: _Optional[_Union[Array, _Mapping]] = ..., thresholds_gy: _Optional[_Union[Array, _Mapping]] = ..., shares: _Optional[_Union[Array, _Mapping]] = ..., is_last: _Optional[bool] = ..., means: _Optional[_Iterable[_Union[MeanPoint, _Mapping]]] = ...) -> None: ...

class Conformity(_message.Message):
    __slots__ = ("coverage", "selectivity", "gradient_index", "paddick")
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    SELECTIVITY_FIELD_NUMBER: _ClassVar[int]
    GRADIENT_INDEX_FIELD_NUMBER: _ClassVar[int]
    PADDICK_FIELD_NUMBER: _ClassVar[int]
    coverage: float
    selectivity: float
    gradient_index: float
    paddick: float
    def __init__(self, coverage: _Optional[float] = ..., selectivity: _Optional[float] = ..., gradient_index: _Optional[float] = ..., paddick: _Optional[float] = ...) -> None: ...

class StructureMetrics(_message.Message):
    __slots__ = ("name", "conformity", "volume_cc", "mean_gy", "max_gy", "dvh_gy", "max_with_prior_gy", "mean_with_prior_gy", "hottest_gy", "dvh_with_prior_gy", "hottest_with_prior_gy", "prescription_gy", "dvh_eqd2_gy", "hottest_eqd2_gy")
    NAME_FIELD_NUMBER: _ClassVar[int]
    CONFORMITY_FIELD_NUMBER: _ClassVar[int]
    VOLUME_CC_FIELD_NUMBER: _ClassVar[int]
    MEAN_GY_FIELD_NUMBER: _ClassVar[int]
    MAX_GY_FIELD_NUMBER: _ClassVar[int]
    DVH_GY_FIELD_NUMBER: _ClassVar[int]
    MAX_WITH_PRIOR_GY_FIELD_NUMBER: _ClassVar[int]
    MEAN_WITH_PRIOR_GY_FIELD_NUMBER: _ClassVar[int]
    HOTTEST_GY_FIELD_NUMBER: _ClassVar[int]
    DVH_WITH_PRIOR_GY_FIELD_NUMBER: _ClassVar[int]
    HOTTEST_WITH_PRIOR_GY_FIELD_NUMBER: _ClassVar[int]
    PRESCRIPTION_GY_FIELD_NUMBER: _ClassVar[int]
    DVH_EQD2_GY_FIELD_NUMBER: _ClassVar[int]
    HOTTEST_EQD2_GY_FIELD_NUMBER: _ClassVar[int]
    name: str
    conformity: Conformity
    volume_cc: float
    mean_gy: float
    max_gy: float
    dvh_gy: _containers.RepeatedScalarFieldContainer[float]
    max_with_prior_gy: float
    mean_with_prior_gy: float
    hottest_gy: _containers.RepeatedScalarFieldContainer[float]
    dvh_with_prior_gy: _containers.RepeatedScalarFieldContainer[float]
    hottest_with_prior_gy: _containers.RepeatedScalarFieldContainer[float]
    prescription_gy: float
    dvh_eqd2_gy: _containers.RepeatedScalarFieldContainer[float]
    hottest_eqd2_gy: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, name: _Optional[str] = ..., conformity: _Optional[_Union[Conformity, _Mapping]] = ..., volume_cc: _Optional[float] = ..., mean_gy: _Optional[float] = ..., max_gy: _Optional[float] = ..., dvh_gy: _Optional[_Iterable[float]] = ..., max_with_prior_gy: _Optional[float] = ..., mean_with_prior_gy: _Optional[float] = ..., hottest_gy: _Optional[_Iterable[float]] = ..., dvh_with_prior_gy: _Optional[_Iterable[float]] = ..., hottest_with_prior_gy: _Optional[_Iterable[float]] = ..., prescription_gy: _Optional[float] = ..., dvh_eqd2_gy: _Optional[_Iterable[float]] = ..., hottest_eqd2_gy: _Optional[_Iterable[float]] = ...) -> None: ...

class LesionMetrics(_message.Message):
    __slots__ = ("target", "lesion", "volume_cc", "centre_mm", "conformity", "d98_gy", "max_gy", "prescription_isodose", "v12_cc", "beam_on_min", "prescription_gy", "cluster", "min_gy")
    TARGET_FIELD_NUMBER: _ClassVar[int]
    LESION_FIELD_NUMBER: _ClassVar[int]
    VOLUME_CC_FIELD_NUMBER: _ClassVar[int]
    CENTRE_MM_FIELD_NUMBER: _ClassVar[int]
    CONFORMITY_FIELD_NUMBER: _ClassVar[int]
    D98_GY_FIELD_NUMBER: _ClassVar[int]
    MAX_GY_FIELD_NUMBER: _ClassVar[int]
    PRESCRIPTION_ISODOSE_FIELD_NUMBER: _ClassVar[int]
    V12_CC_FIELD_NUMBER: _ClassVar[int]
    BEAM_ON_MIN_FIELD_NUMBER: _ClassVar[int]
    PRESCRIPTION_GY_FIELD_NUMBER: _ClassVar[int]
    CLUSTER_FIELD_NUMBER: _ClassVar[int]
    MIN_GY_FIELD_NUMBER: _ClassVar[int]
    target: str
    lesion: int
    volume_cc: float
    centre_mm: _containers.RepeatedScalarFieldContainer[float]
    conformity: Conformity
    d98_gy: float
    max_gy: float
    prescription_isodose: float
    v12_cc: float
    beam_on_min: float
    prescription_gy: float
    cluster: int
    min_gy: float
    def __init__(self, target: _Optional[str] = ..., lesion: _Optional[int] = ..., volume_cc: _Optional[float] = ..., centre_mm: _Optional[_Iterable[float]] = ..., conformity: _Optional[_Union[Conformity, _Mapping]] = ..., d98_gy: _Optional[float] = ..., max_gy: _Optional[float] = ..., prescription_isodose: _Optional[float] = ..., v12_cc: _Optional[float] = ..., beam_on_min: _Optional[float] = ..., prescription_gy: _Optional[float] = ..., cluster: _Optional[int] = ..., min_gy: _Optional[float] = ...) -> None: ...

class Metrics(_message.Message):
    __slots__ = ("conformity", "beam_on_min", "v12_cc", "structures", "lesions", "least_lesion_coverage", "v12_with_prior_cc", "v12_outside_cc", "v12_outside_with_prior_cc", "isodose_50_cc", "isodose_20_cc", "format_version")
    CONFORMITY_FIELD_NUMBER: _ClassVar[int]
    BEAM_ON_MIN_FIELD_NUMBER: _ClassVar[int]
    V12_CC_FIELD_NUMBER: _ClassVar[int]
    STRUCTURES_FIELD_NUMBER: _ClassVar[int]
    LESIONS_FIELD_NUMBER: _ClassVar[int]
    LEAST_LESION_COVERAGE_FIELD_NUMBER: _ClassVar[int]
    V12_WITH_PRIOR_CC_FIELD_NUMBER: _ClassVar[int]
    V12_OUTSIDE_CC_FIELD_NUMBER: _ClassVar[int]
    V12_OUTSIDE_WITH_PRIOR_CC_FIELD_NUMBER: _ClassVar[int]
    ISODOSE_50_CC_FIELD_NUMBER: _ClassVar[int]
    ISODOSE_20_CC_FIELD_NUMBER: _ClassVar[int]
    FORMAT_VERSION_FIELD_NUMBER: _ClassVar[int]
    conformity: Conformity
    beam_on_min: float
    v12_cc: float
    structures: _containers.RepeatedCompositeFieldContainer[StructureMetrics]
    lesions: _containers.RepeatedCompositeFieldContainer[LesionMetrics]
    least_lesion_coverage: float
    v12_with_prior_cc: float
    v12_outside_cc: float
    v12_outside_with_prior_cc: float
    isodose_50_cc: float
    isodose_20_cc: float
    format_version: int
    def __init__(self, conformity: _Optional[_Union[Conformity, _Mapping]] = ..., beam_on_min: _Optional[float] = ..., v12_cc: _Optional[float] = ..., structures: _Optional[_Iterable[_Union[StructureMetrics, _Mapping]]] = ..., lesions: _Optional[_Iterable[_Union[LesionMetrics, _Mapping]]] = ..., least_lesion_coverage: _Optional[float] = ..., v12_with_prior_cc: _Optional[float] = ..., v12_outside_cc: _Optional[float] = ..., v12_outside_with_prior_cc: _Optional[float] = ..., isodose_50_cc: _Optional[float] = ..., isodose_20_cc: _Optional[float] = ..., format_version: _Optional[int] = ...) -> None: ...

class Plan(_message.Message):
    __slots__ = ("plan_id", "weights", "times_min", "metrics", "objective", "lower_bound", "status", "iterations", "low_dose_mask", "shots", "goals", "shot_set", "faults")
    PLAN_ID_FIELD_NUMBER: _ClassVar[int]
    WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    TIMES_MIN_FIELD_NUMBER: _ClassVar[int]
    METRICS_FIELD_NUMBER: _ClassVar[int]
    OBJECTIVE_FIELD_NUMBER: _ClassVar[int]
    LOWER_BOUND_FIELD_NUMBER: _ClassVar[int]
    STATUS_FIELD_NUMBER: _ClassVar[int]
    ITERATIONS_FIELD_NUMBER: _ClassVar[int]
    LOW_DOSE_MASK_FIELD_NUMBER: _ClassVar[int]
    SHOTS_FIELD_NUMBER: _ClassVar[int]
    GOALS_FIELD_NUMBER: _ClassVar[int]
    SHOT_SET_FIELD_NUMBER: _ClassVar[int]
    FAULTS_FIELD_NUMBER: _ClassVar[int]
    plan_id: int
    weights: Weights
    times_min: _containers.RepeatedScalarFieldContainer[float]
    metrics: Metrics
    objective: float
    lower_bound: float
    status: PlanStatus
    iterations: int
    low_dose_mask: bytes
    shots: _containers.RepeatedCompositeFieldContainer[Shot]
    goals: _containers.RepeatedCompositeFieldContainer[Goal]
    shot_set: ShotSet
    faults: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, plan_id: _Optional[int] = ..., weights: _Optional[_Union[Weights, _Mapping]] = ..., times_min: _Optional[_Iterable[float]] = ..., metrics: _Optional[_Union[Metrics, _Mapping]] = ..., objective: _Optional[float] = ..., lower_bound: _Optional[float] = ..., status: _Optional[_Union[PlanStatus, str]] = ..., iterations: _Optional[int] = ..., low_dose_mask: _Optional[bytes] = ..., shots: _Optional[_Iterable[_Union[Shot, _Mapping]]] = ..., goals: _Optional[_Iterable[_Union[Goal, _Mapping]]] = ..., shot_set: _Optional[_Union[ShotSet, _Mapping]] = ..., faults: _Optional[_Iterable[str]] = ...) -> None: ...

class Seconds(_message.Message):
    __slots__ = ("setup", "pass1", "dose", "pass2", "metrics", "total")
    SETUP_FIELD_NUMBER: _ClassVar[int]
    PASS1_FIELD_NUMBER: _ClassVar[int]
    DOSE_FIELD_NUMBER: _ClassVar[int]
    PASS2_FIELD_NUMBER: _ClassVar[int]
    METRICS_FIELD_NUMBER: _ClassVar[int]
    TOTAL_FIELD_NUMBER: _ClassVar[int]
    setup: float
    pass1: float
    dose: float
    pass2: float
    metrics: float
    total: float
    def __init__(self, setup: _Optional[float] = ..., pass1: _Optional[float] = ..., dose: _Optional[float] = ..., pass2: _Optional[float] = ..., metrics: _Optional[float] = ..., total: _Optional[float] = ...) -> None: ...

class FrontError(_message.Message):
    __slots__ = ("certified_median", "certified_worst", "measured_median", "measured_worst")
    CERTIFIED_MEDIAN_FIELD_NUMBER: _ClassVar[int]
    CERTIFIED_WORST_FIELD_NUMBER: _ClassVar[int]
    MEASURED_MEDIAN_FIELD_NUMBER: _ClassVar[int]
    MEASURED_WORST_FIELD_NUMBER: _ClassVar[int]
    certified_median: float
    certified_worst: float
    measured_median: float
    measured_worst: float
    def __init__(self, certified_median: _Optional[float] = ..., certified_worst: _Optional[float] = ..., measured_median: _Optional[float] = ..., measured_worst: _Optional[float] = ...) -> None: ...

class Summary(_message.Message):
    __slots__ = ("pareto_ids", "backend", "workers", "warnings", "seconds", "beam_data", "front_error")
    PARETO_IDS_FIELD_NUMBER: _ClassVar[int]
    BACKEND_FIELD_NUMBER: _ClassVar[int]
    WORKERS_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    SECONDS_FIELD_NUMBER: _ClassVar[int]
    BEAM_DATA_FIELD_NUMBER: _ClassVar[int]
    FRONT_ERROR_FIELD_NUMBER: _ClassVar[int]
    pareto_ids: _containers.RepeatedScalarFieldContainer[int]
    backend: str
    workers: int
    warnings: _containers.RepeatedScalarFieldContainer[str]
    seconds: Seconds
    beam_data: str
    front_error: FrontError
    def __init__(self, pareto_ids: _Optional[_Iterable[int]] = ..., backend: _Optional[str] = ..., workers: _Optional[int] = ..., warnings: _Optional[_Iterable[str]] = ..., seconds: _Optional[_Union[Seconds, _Mapping]] = ..., beam_data: _Optional[str] = ..., front_error: _Optional[_Union[FrontError, _Mapping]] = ...) -> None: ...

class Score(_message.Message):
    __slots__ = ("goal", "value", "is_met", "is_required", "with_prior")
    GOAL_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    IS_MET_FIELD_NUMBER: _ClassVar[int]
    IS_REQUIRED_FIELD_NUMBER: _ClassVar[int]
    WITH_PRIOR_FIELD_NUMBER: _ClassVar[int]
    goal: Goal
    value: float
    is_met: bool
    is_required: bool
    with_prior: bool
    def __init__(self, goal: _Optional[_Union[Goal, _Mapping]] = ..., value: _Optional[float] = ..., is_met: _Optional[bool] = ..., is_required: _Optional[bool] = ..., with_prior: _Optional[bool] = ...) -> None: ...

class Conflict(_message.Message):
    __slots__ = ("goals", "limits", "text")
    GOALS_FIELD_NUMBER: _ClassVar[int]
    LIMITS_FIELD_NUMBER: _ClassVar[int]
    TEXT_FIELD_NUMBER: _ClassVar[int]
    goals: _containers.RepeatedCompositeFieldContainer[Score]
    limits: _containers.RepeatedCompositeFieldContainer[Goal]
    text: str
    def __init__(self, goals: _Optional[_Iterable[_Union[Score, _Mapping]]] = ..., limits: _Optional[_Iterable[_Union[Goal, _Mapping]]] = ..., text: _Optional[str] = ...) -> None: ...

class Shot(_message.Message):
    __slots__ = ("isocentre", "position_mm", "collimators_mm", "seconds")
    ISOCENTRE_FIELD_NUMBER: _ClassVar[int]
    POSITION_MM_FIELD_NUMBER: _ClassVar[int]
    COLLIMATORS_MM_FIELD_NUMBER: _ClassVar[int]
    SECONDS_FIELD_NUMBER: _ClassVar[int]
    isocentre: int
    position_mm: _containers.RepeatedScalarFieldContainer[float]
    collimators_mm: _containers.RepeatedScalarFieldContainer[int]
    seconds: float
    def __init__(self, isocentre: _Optional[int] = ..., position_mm: _Optional[_Iterable[float]] = ..., collimators_mm: _Optional[_Iterable[int]] = ..., seconds: _Optional[float] = ...) -> None: ...

class TimedShots(_message.Message):
    __slots__ = ("shots",)
    SHOTS_FIELD_NUMBER: _ClassVar[int]
    shots: _containers.RepeatedCompositeFieldContainer[Shot]
    def __init__(self, shots: _Optional[_Iterable[_Union[Shot, _Mapping]]] = ...) -> None: ...

class ShotSet(_message.Message):
    __slots__ = ("shots", "prescriptions")
    SHOTS_FIELD_NUMBER: _ClassVar[int]
    PRESCRIPTIONS_FIELD_NUMBER: _ClassVar[int]
    shots: _containers.RepeatedCompositeFieldContainer[TypedShot]
    prescriptions: _containers.RepeatedCompositeFieldContainer[Prescription]
    def __init__(self, shots: _Optional[_Iterable[_Union[TypedShot, _Mapping]]] = ..., prescriptions: _Optional[_Iterable[_Union[Prescription, _Mapping]]] = ...) -> None: ...

class TypedShot(_message.Message):
    __slots__ = ("target", "lesion", "position_mm", "collimators_mm", "weight")
    TARGET_FIELD_NUMBER: _ClassVar[int]
    LESION_FIELD_NUMBER: _ClassVar[int]
    POSITION_MM_FIELD_NUMBER: _ClassVar[int]
    COLLIMATORS_MM_FIELD_NUMBER: _ClassVar[int]
    WEIGHT_FIELD_NUMBER: _ClassVar[int]
    target: str
    lesion: int
    position_mm: _containers.RepeatedScalarFieldContainer[float]
    collimators_mm: _containers.RepeatedScalarFieldContainer[int]
    weight: float
    def __init__(self, target: _Optional[str] = ..., lesion: _Optional[int] = ..., position_mm: _Optional[_Iterable[float]] = ..., collimators_mm: _Optional[_Iterable[int]] = ..., weight: _Optional[float] = ...) -> None: ...

class Prescription(_message.Message):
    __slots__ = ("target", "lesion", "dose_gy", "isodose_percent")
    TARGET_FIELD_NUMBER: _ClassVar[int]
    LESION_FIELD_NUMBER: _ClassVar[int]
    DOSE_GY_FIELD_NUMBER: _ClassVar[int]
    ISODOSE_PERCENT_FIELD_NUMBER: _ClassVar[int]
    target: str
    lesion: int
    dose_gy: float
    isodose_percent: float
    def __init__(self, target: _Optional[str] = ..., lesion: _Optional[int] = ..., dose_gy: _Optional[float] = ..., isodose_percent: _Optional[float] = ...) -> None: ...

class DoseGrid(_message.Message):
    __slots__ = ("dose_gy", "origin_mm", "spacing_mm")
    DOSE_GY_FIELD_NUMBER: _ClassVar[int]
    ORIGIN_MM_FIELD_NUMBER: _ClassVar[int]
    SPACING_MM_FIELD_NUMBER: _ClassVar[int]
    dose_gy: Array
    origin_mm: _containers.RepeatedScalarFieldContainer[float]
    spacing_mm: float
    def __init__(self, dose_gy: _Optional[_Union[Array, _Mapping]] = ..., origin_mm: _Optional[_Iterable[float]] = ..., spacing_mm: _Optional[float] = ...) -> None: ...

class Delivery(_message.Message):
    __slots__ = ("shots", "times_min", "shots_before", "before", "after", "seconds_between_shots", "treatment_min", "warnings", "dose", "setup_error", "bed", "shot_set", "nearest_typable")
    SHOTS_FIELD_NUMBER: _ClassVar[int]
    TIMES_MIN_FIELD_NUMBER: _ClassVar[int]
    SHOTS_BEFORE_FIELD_NUMBER: _ClassVar[int]
    BEFORE_FIELD_NUMBER: _ClassVar[int]
    AFTER_FIELD_NUMBER: _ClassVar[int]
    SECONDS_BETWEEN_SHOTS_FIELD_NUMBER: _ClassVar[int]
    TREATMENT_MIN_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    DOSE_FIELD_NUMBER: _ClassVar[int]
    SETUP_ERROR_FIELD_NUMBER: _ClassVar[int]
    BED_FIELD_NUMBER: _ClassVar[int]
    SHOT_SET_FIELD_NUMBER: _ClassVar[int]
    NEAREST_TYPABLE_FIELD_NUMBER: _ClassVar[int]
    shots: _containers.RepeatedCompositeFieldContainer[Shot]
    times_min: _containers.RepeatedScalarFieldContainer[float]
    shots_before: int
    before: Metrics
    after: Metrics
    seconds_between_shots: float
    treatment_min: float
    warnings: _containers.RepeatedScalarFieldContainer[str]
    dose: DoseGrid
    setup_error: SetupError
    bed: BiologicalDose
    shot_set: ShotSet
    nearest_typable: Delivery
    def __init__(self, shots: _Optional[_Iterable[_Union[Shot, _Mapping]]] = ..., times_min: _Optional[_Iterable[float]] = ..., shots_before: _Optional[int] = ..., before: _Optional[_Union[Metrics, _Mapping]] = ..., after: _Optional[_Union[Metrics, _Mapping]] = ..., seconds_between_shots: _Optional[float] = ..., treatment_min: _Optional[float] = ..., warnings: _Optional[_Iterable[str]] = ..., dose: _Optional[_Union[DoseGrid, _Mapping]] = ..., setup_error: _Optional[_Union[SetupError, _Mapping]] = ..., bed: _Optional[_Union[BiologicalDose, _Mapping]] = ..., shot_set: _Optional[_Union[ShotSet, _Mapping]] = ..., nearest_typable: _Optional[_Union[Delivery, _Mapping]] = ...) -> None: ...

class WorstCase(_message.Message):
    __slots__ = ("structure", "lesion", "planned", "worst", "shift_mm")
    STRUCTURE_FIELD_NUMBER: _ClassVar[int]
    LESION_FIELD_NUMBER: _ClassVar[int]
    PLANNED_FIELD_NUMBER: _ClassVar[int]
    WORST_FIELD_NUMBER: _ClassVar[int]
    SHIFT_MM_FIELD_NUMBER: _ClassVar[int]
    structure: str
    lesion: int
    planned: float
    worst: float
    shift_mm: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, structure: _Optional[str] = ..., lesion: _Optional[int] = ..., planned: _Optional[float] = ..., worst: _Optional[float] = ..., shift_mm: _Optional[_Iterable[float]] = ...) -> None: ...

class SetupError(_message.Message):
    __slots__ = ("distance_mm", "lesions", "organs")
    DISTANCE_MM_FIELD_NUMBER: _ClassVar[int]
    LESIONS_FIELD_NUMBER: _ClassVar[int]
    ORGANS_FIELD_NUMBER: _ClassVar[int]
    distance_mm: float
    lesions: _containers.RepeatedCompositeFieldContainer[WorstCase]
    organs: _containers.RepeatedCompositeFieldContainer[WorstCase]
    def __init__(self, distance_mm: _Optional[float] = ..., lesions: _Optional[_Iterable[_Union[WorstCase, _Mapping]]] = ..., organs: _Optional[_Iterable[_Union[WorstCase, _Mapping]]] = ...) -> None: ...

class StructureBed(_message.Message):
    __slots__ = ("name", "d98_gy", "mean_gy", "max_gy")
    NAME_FIELD_NUMBER: _ClassVar[int]
    D98_GY_FIELD_NUMBER: _ClassVar[int]
    MEAN_GY_FIELD_NUMBER: _ClassVar[int]
    MAX_GY_FIELD_NUMBER: _ClassVar[int]
    name: str
    d98_gy: float
    mean_gy: float
    max_gy: float
    def __init__(self, name: _Optional[str] = ..., d98_gy: _Optional[float] = ..., mean_gy: _Optional[float] = ..., max_gy: _Optional[float] = ...) -> None: ...

class BiologicalDose(_message.Message):
    __slots__ = ("model", "structures", "route_gy", "best_gy")
    MODEL_FIELD_NUMBER: _ClassVar[int]
    STRUCTURES_FIELD_NUMBER: _ClassVar[int]
    ROUTE_GY_FIELD_NUMBER: _ClassVar[int]
    BEST_GY_FIELD_NUMBER: _ClassVar[int]
    model: RepairModel
    structures: _containers.RepeatedCompositeFieldContainer[StructureBed]
    route_gy: float
    best_gy: float
    def __init__(self, model: _Optional[_Union[RepairModel, _Mapping]] = ..., structures: _Optional[_Iterable[_Union[StructureBed, _Mapping]]] = ..., route_gy: _Optional[float] = ..., best_gy: _Optional[float] = ...) -> None: ...
