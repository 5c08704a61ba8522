"""The metrics of a plan, to and from their message."""

from typing import Any

import numpy as np

from isofront_planning.metrics import Conformity, LesionMetrics, Metrics, StructureMetrics
from isofront_planning.results import with_format_version
from isofront_protos.inputs import present
from isofront_protos.v1 import planner_pb2 as pb

_RATIOS = ("coverage", "selectivity", "gradient_index")
_OPTIONAL = ("max_with_prior_gy", "mean_with_prior_gy", "prescription_gy")
_HISTOGRAMS = (
    "hottest_gy",
    "dvh_with_prior_gy",
    "hottest_with_prior_gy",
    "dvh_eqd2_gy",
    "hottest_eqd2_gy",
)
_VOLUMES = (
    "v12_with_prior_cc",
    "v12_outside_cc",
    "v12_outside_with_prior_cc",
    "isodose_50_cc",
    "isodose_20_cc",
)
_MAY_BE_UNKNOWN = (
    "prescription_isodose",
    "v12_cc",
    "beam_on_min",
    "prescription_gy",
    "cluster",
    "min_gy",
)


def metrics_message(metrics: Metrics) -> pb.Metrics:
    structures = [
        pb.StructureMetrics(
            name=structure.name,
            conformity=_conformity(structure) if structure.is_target else None,
            volume_cc=structure.volume_cc,
            mean_gy=structure.mean_gy,
            max_gy=structure.max_gy,
            dvh_gy=structure.dvh_gy.tolist(),
            **{name: getattr(structure, name) for name in _HISTOGRAMS},
            **{name: getattr(structure, name) for name in _OPTIONAL},
        )
        for structure in metrics.structures
    ]
    return pb.Metrics(
        conformity=_conformity(metrics),
        beam_on_min=metrics.beam_on_min,
        v12_cc=metrics.v12_cc,
        structures=structures,
        lesions=map(_lesion_message, metrics.lesions),
        least_lesion_coverage=metrics.least_lesion_coverage,
        format_version=metrics.format_version,
        **{name: getattr(metrics, name) for name in _VOLUMES},
    )


def read_metrics(message: pb.Metrics) -> Metrics:
    structures = tuple(
        StructureMetrics(
            **present(structure.conformity, *_RATIOS),
            name=structure.name,
            is_target=structure.HasField("conformity"),
            volume_cc=present(structure, "volume_cc").get("volume_cc"),
            mean_gy=structure.mean_gy,
            max_gy=structure.max_gy,
            dvh_gy=np.array(structure.dvh_gy, np.float32),
            **_histograms(structure),
            **present(structure, *_OPTIONAL),
        )
        for structure in message.structures
    )
    metrics = Metrics(
        **present(message.conformity, *_RATIOS),
        beam_on_min=message.beam_on_min,
        v12_cc=present(message, "v12_cc").get("v12_cc"),
        structures=structures,
        lesions=tuple(map(_lesion, message.lesions)),
        **present(message, *_VOLUMES),
    )
    return with_format_version(metrics, message.format_version)


def _histograms(message: pb.StructureMetrics) -> dict[str, Any]:
    """Those of the optional histograms that the message has."""
    given = {name: getattr(message, name) for name in _HISTOGRAMS}
    return {name: np.array(values, np.float32) for name, values in given.items() if values}


def _conformity(values: Conformity) -> pb.Conformity:
    return pb.Conformity(**{name: getattr(values, name) for name in (*_RATIOS, "paddick")})


def _lesion_message(lesion: LesionMetrics) -> pb.LesionMetrics:
    own = {name: value for name, value in vars(lesion).items() if name not in _RATIOS}
    return pb.LesionMetrics(**own, conformity=_conformity(lesion))


def _lesion(message: pb.LesionMetrics) -> LesionMetrics:
    return LesionMetrics(
        **present(message.conformity, *_RATIOS),
        **{name: present(message, name).get(name) for name in _MAY_BE_UNKNOWN},
        target=message.target,
        lesion=message.lesion,
        volume_cc=message.volume_cc,
        centre_mm=tuple(message.centre_mm),
        d98_gy=message.d98_gy,
        max_gy=message.max_gy,
    )
