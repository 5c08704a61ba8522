"""Arguments that several commands share."""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated, TypeVar

from typer import Argument, Option

from isofront.cli.repeats import given_in_order
from isofront.cli.terminal import warn
from isofront.client import Client
from isofront.readers.inputs import chooses_plans, load, read_settings
from isofront.readers.overrides import Overrides
from isofront_planning.cases import AnyCase, Method, Settings, has_point_targets, slider_grid
from isofront_planning.errors import InputError


class BackendName(StrEnum):
    AUTO = "auto"
    CPU = "cpu"
    CUDA = "cuda"


#: Points have few ways to trade, and the two sliders would span only some.
_PLANS_FOR_POINTS = 20
_CONNECTION = "Connection"
_OF_A_COURSE = "prior_factor", "registration", "prior_fractions", "prior_recovery"
_Value = TypeVar("_Value")
Input = Annotated[
    str,
    Argument(
        metavar="INPUT", help="A structure file, a folder or zip, a case file, or phantom:ID."
    ),
]
Targets = Annotated[
    list[str] | None, Option("--target", metavar="NAME=GY", help="A target and its prescription.")
]
Points = Annotated[
    list[str] | None,
    Option("--point", metavar="NAME=GY", help="A point, or a structure's centre, and its maximum."),
]
PointCollimator = Annotated[
    int | None, Option(metavar="MM", help="The collimator for the points.", show_default="4")
]
Define = Annotated[
    list[str] | None,
    Option("--define", metavar="TEXT", help='A new structure, such as "PTV = GTV + 2 mm".'),
]
SetupError = Annotated[
    float | None,
    Option(metavar="MM", help="The report's worst cases are for this shift.", show_default="0.5"),
]
Organs = Annotated[
    list[str] | None, Option("--oar", metavar="NAME=GY", help="An organ at risk and its maximum.")
]
Maxima = Annotated[
    list[str] | None, Option("--target-max", metavar="NAME=GY", help="A target's maximum.")
]
Lesions = Annotated[
    list[str] | None,
    Option(
        "--lesion",
        metavar="TARGET:N=GY|off",
        help='One lesion\'s own dose, or "off" for none today.',
    ),
]
Skull = Annotated[
    str | None, Option(metavar="NAME", help='The outline of the head, or "none". Found by default.')
]
Prior = Annotated[
    list[Path] | None,
    Option(metavar="RTDOSE", help="An earlier dose, or a result as DIR:PLAN. Several add."),
]
PriorFactor = Annotated[
    list[float] | None,
    Option(metavar="X", help="The part of each that still counts, in turn.", show_default="1"),
]
Registration = Annotated[
    list[str] | None,
    Option(metavar="[inverse:]FILE", help="Its rigid registration to today's frame: DICOM or ITK."),
]
PriorFractions = Annotated[
    list[int] | None, Option(metavar="N", help="Its fractions.", show_default="its plan's")
]
PriorRecovery = Annotated[
    list[float] | None,
    Option(metavar="PART", help="The part of its EQD2 that no longer counts.", show_default="0"),
]
AlphaBeta = Annotated[
    list[str] | None, Option(metavar="NAME=GY", help="An organ's α/β, for its sum in EQD2.")
]
DoseRate = Annotated[
    str | None,
    Option(metavar="GY_PER_MIN[@YYYY-MM-DD]", help="The unit's dose rate, or its calibration."),
]
Date = Annotated[
    str | None, Option(metavar="YYYY-MM-DD", help="The day of treatment.", show_default="today")
]
GammaAngle = Annotated[
    float | None, Option(metavar="DEG", help="The head's pitch.", show_default="90")
]
Leksell = Annotated[
    Path | None, Option(metavar="FILE", help="The transform to the frame that shots are typed in.")
]
Sectors = Annotated[
    Path | None,
    Option(metavar="CSV", help="An RTPLAN's sectors: the columns shot and sector_1 to sector_8."),
]
MoveShots = Annotated[
    bool,
    Option("--move-shots/--fixed-shots", help="Let shots leave the isocentres of the plans."),
]
LeastIsodose = Annotated[
    float | None,
    Option(metavar="X", help="The least prescription isodose. By default 0.5, or the plan's."),
]
PlanId = Annotated[int | None, Option(metavar="ID", help="A plan.")]
Blend = Annotated[
    tuple[float, float] | None, Option(metavar="LD BOT", help="Or a blend at these settings.")
]
BestFor = Annotated[str | None, Option("--goals", help="Or the best plan that meets these goals.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]
Grid = Annotated[int | None, Option(metavar="N", help="N × N slider settings.", show_default="21")]
Front = Annotated[
    int | None, Option(metavar="N", help="In place of a grid: N plans over all trade-offs.")
]
Deliverable = Annotated[
    bool,
    Option("--deliverable", help="Follow --front N with about N Pareto-optimal sets of shots."),
]
ProtocolFile = Annotated[
    str | None,
    Option(
        "--protocol",
        metavar="FILE",
        help="A protocol, or example:schwannoma, :metastases, :chiasm, :trigeminal.",
    ),
]
Required = Annotated[
    list[str] | None,
    Option("--require", metavar="TEXT", help='For every plan, such as "Cochlea mean <= 4 Gy".'),
]
Watched = Annotated[
    list[str] | None,
    Option("--watch", metavar="NAME", help="An organ to report, and not to limit."),
]
Fractions = Annotated[
    int | None, Option(metavar="N", help="Doses are totals over N fractions.", show_default="1")
]
MethodName = Annotated[Method | None, Option(help="The solver.", show_default="adaptive")]
Seed = Annotated[
    int | None, Option(metavar="N", help="Seeds the sampling of dose points.", show_default="0")
]
Geometric = Annotated[
    bool, Option("--geometric-isocentres", help="Place them by shape, and not with the optimiser.")
]
Backend = Annotated[
    BackendName, Option(help="auto uses GPUs if there are any and CuPy is installed.")
]
Workers = Annotated[
    int | None,
    Option(
        min=1, max=256, metavar="N", help="The GPUs to use, or else the cores. By default, all."
    ),
]
MaxShots = Annotated[
    int | None,
    Option(
        metavar="N", help="The best plan within N shots. By default, the fewest that lose little."
    ),
]
SecondsBetweenShots = Annotated[
    float, Option(metavar="S", help="Counts towards the treatment time.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what is there.")]
ResultFolder = Annotated[Path, Argument(metavar="DIR", help="A result folder.")]
Token = Annotated[
    str | None,
    Option(envvar="ISOFRONT_TOKEN", help="Safer in the environment.", rich_help_panel=_CONNECTION),
]
CaFile = Annotated[
    Path | None,
    Option(
        "--ca",
        envvar="ISOFRONT_CA",
        help="Trust this CA, and use TLS.",
        rich_help_panel=_CONNECTION,
    ),
]
CertFile = Annotated[
    Path | None,
    Option(
        "--cert", envvar="ISOFRONT_CERT", help="A client certificate.", rich_help_panel=_CONNECTION
    ),
]
KeyFile = Annotated[
    Path | None,
    Option("--cert-key", envvar="ISOFRONT_CERT_KEY", help="Its key.", rich_help_panel=_CONNECTION),
]
Insecure = Annotated[
    bool, Option("--insecure", help="No TLS, even off loopback.", rich_help_panel=_CONNECTION)
]


def overrides(targets: Targets, organs: Organs, maxima: Maxima, skull: Skull) -> Overrides:
    return Overrides(
        _doses("--target", targets), _doses("--oar", organs), _doses("--target-max", maxima), skull
    )


def with_courses(
    given: Overrides,
    prior: Prior,
    factor: PriorFactor,
    registration: Registration,
    fractions: PriorFractions,
    recovery: PriorRecovery,
    alpha_beta: AlphaBeta,
) -> Overrides:
    count = len(prior or ())
    return replace(
        given,
        priors=tuple(prior or ()),
        prior_factors=_for_each_prior("prior_factor", factor or [], count),
        registrations=_for_each_prior("registration", registration or [], count),
        prior_fractions=_for_each_prior("prior_fractions", fractions or [], count),
        prior_recoveries=_for_each_prior("prior_recovery", recovery or [], count),
        alpha_betas=_doses("--alpha-beta", alpha_beta),
    )


def with_protocol(
    given: Overrides,
    protocol: ProtocolFile,
    required: Required,
    watched: Watched,
    fractions: Fractions = None,
) -> Overrides:
    return replace(
        given,
        protocol=protocol,
        require=tuple(required or ()),
        watch=tuple(watched or ()),
        fractions=fractions,
    )


def with_structures(
    given: Overrides,
    define: Define,
    points: Points,
    lesions: Lesions,
    collimator_mm: PointCollimator = None,
) -> Overrides:
    return replace(
        given,
        define=tuple(define or ()),
        points=_doses("--point", points),
        point_collimator_mm=collimator_mm,
        lesions=_doses("--lesion", lesions),
    )


def read_job(
    source: str,
    given: Overrides,
    grid: Grid,
    front: Front,
    method: MethodName,
    seed: Seed,
    geometric: Geometric,
    deliverable: Deliverable = False,
) -> tuple[AnyCase, Settings]:
    """Read the case and the settings. A flag wins over the case file."""
    settings = read_settings(source)
    if grid is not None or front is not None:
        settings = replace(settings, weights=() if grid is None else slider_grid(grid), front=front)
    settings = replace(
        settings,
        method=method or settings.method,
        seed=settings.seed if seed is None else seed,
        choose_isocentres=settings.choose_isocentres and not geometric,
    )
    case = load(source, given)
    if has_point_targets(case) and (grid, front) == (None, None) and not chooses_plans(source):
        settings = Settings(front=_PLANS_FOR_POINTS)
    return case, replace(settings, deliverable=deliverable)


def connect(
    server: str, token: Token, ca: CaFile, cert: CertFile, key: KeyFile, insecure: bool
) -> Client:
    return Client(server, token=token, ca_file=ca, cert_file=cert, key_file=key, insecure=insecure)


def _for_each_prior(name: str, values: list[_Value], count: int) -> tuple[_Value | None, ...]:
    """Give a flag's value for each earlier dose. With fewer, each is of the --prior before it."""
    if count < 2 and len(values) > 1:
        warn(f"--{name.replace('_', '-')} is given {len(values)} times. The last one counts.")
        return (values[-1],)
    before, *after_each = _course_flags()
    uses = [flags.count(name) for flags in after_each]
    # One value after two doses in a row could be meant for the last, or for all.
    is_ambiguous = len(uses) > 1 and uses[-1] and not after_each[-2]
    if len(values) in (0, count) or name in before or max(uses, default=0) != 1 or is_ambiguous:
        return tuple(values)
    left = iter(values)
    return tuple(next(left) if used else None for used in uses)


def _course_flags() -> list[list[str]]:
    """List the flags of earlier courses that came before the first --prior, and after each."""
    groups: list[list[str]] = [[]]
    for flag in given_in_order():
        if flag == "prior":
            groups.append([])
        elif flag in _OF_A_COURSE:
            groups[-1].append(flag)
    return groups


def _doses(flag: str, entries: list[str] | None) -> dict[str, str]:
    doses = {}
    for entry in entries or []:
        name, _, dose = entry.rpartition("=")
        if not name.strip():
            raise InputError(f"{flag} needs NAME=GY, such as {flag} TV=12, and not {entry!r}.")
        if name in doses:
            raise InputError(f"{name!r} is given twice. Give each structure once.")
        doses[name] = dose
    return doses
