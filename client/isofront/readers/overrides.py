"""Holds what flags or arguments add to an input."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike

from isofront.readers.protocols import ProtocolFile
from isofront_planning.dose import LeksellFrame

Input = str | PathLike[str]
Doses = Mapping[str, float | str]


@dataclass(frozen=True)
class Overrides:
    """What flags or arguments add to an input, or change in it."""

    targets: Doses = field(default_factory=dict)
    organs: Doses = field(default_factory=dict)
    target_maxima: Doses = field(default_factory=dict)
    skull: str | None = None
    priors: Sequence[Input] = ()
    prior_factors: Sequence[float | None] = ()
    #: Its file, its name as an example, or the protocol itself where that is read already.
    protocol: Input | ProtocolFile | None = None
    require: Sequence[str] = ()
    watch: Sequence[str] = ()
    fractions: int | None = None
    dose_rate: str | float | None = None
    date: str | datetime.date | None = None
    gamma_angle_deg: float | None = None
    define: Sequence[str] = ()
    points: Doses = field(default_factory=dict)
    point_collimator_mm: int | None = None
    setup_error_mm: float | None = None
    leksell: Input | LeksellFrame | None = None
    #: By lesion, such as "Mets:3": its own dose, or "off".
    lesions: Doses = field(default_factory=dict)
    #: As `prior_factors`, these have an entry for each earlier dose, or none. None is no entry.
    registrations: Sequence[Input | None] = ()
    prior_fractions: Sequence[int | None] = ()
    prior_recoveries: Sequence[float | None] = ()
    #: By organ.
    alpha_betas: Doses = field(default_factory=dict)
