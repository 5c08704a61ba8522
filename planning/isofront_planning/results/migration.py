"""Brings the plans of earlier releases up to date, whether they were stored or are streamed.

The decoder marks each plan's metrics with their format, here and nowhere else. What a release
measured keeps its value, so a metric that it lacked stays empty until the plan is measured again.
"""

from dataclasses import replace

from isofront_planning.cases import Case, Settings, has_point_targets, weighs_organs
from isofront_planning.errors import InputError
from isofront_planning.metrics import FORMAT_WITH_ALL_METRICS, Metrics
from isofront_planning.results.events import Plan


def with_format_version(metrics: Metrics, stated: int) -> Metrics:
    """Mark decoded metrics with their format. Before 4, it shows only in the fields they have."""
    if stated:
        return replace(metrics, format_version=stated)
    if any(structure.hottest_gy is None for structure in metrics.structures):
        return replace(metrics, format_version=1)
    if any(lesion.cluster is None for lesion in metrics.lesions):
        return replace(metrics, format_version=2)
    return replace(metrics, format_version=3)


def migrated(plan: Plan, case: Case) -> Plan:
    """Add the prescriptions, which goals in per cent need, to the metrics of formats 1 and 2."""
    metrics = plan.metrics
    if metrics.format_version >= FORMAT_WITH_ALL_METRICS:
        return plan
    doses_gy = {target.name: target.prescription_gy for target in case.targets}
    structures = (replace(s, prescription_gy=doses_gy.get(s.name)) for s in metrics.structures)
    lesions = (replace(each, prescription_gy=doses_gy[each.target]) for each in metrics.lesions)
    metrics = replace(metrics, structures=tuple(structures), lesions=tuple(lesions))
    return replace(plan, metrics=metrics)


def check_heeded(case: Case, settings: Settings, metrics: Metrics) -> None:
    """Refuse the plans of an old gateway that skipped a field which it did not know."""
    version = metrics.format_version
    is_ignored = {
        "earlier dose": case.prior and metrics.v12_with_prior_cc is None,
        "requirements": case.requirements and version < 2,
        "fractions": case.fractions > 1 and version < 2,
        "front": weighs_organs(settings) and version < 2,
        "point targets": has_point_targets(case) and version < 3,
        "further earlier doses": case.prior and len(case.prior.parts) > 1 and version < 3,
        "sums in EQD2": any(
            organ.alpha_beta_gy and metrics.structure(organ.name).dvh_eqd2_gy is None
            for organ in case.organs
        ),
        "Leksell frame": case.leksell and version < 4,
        "deliverable front": settings.deliverable and version < 4,
        "lesions' own prescriptions": (
            any(target.lesion_prescriptions_gy for target in case.targets) and version < 3
        ),
    }
    for what in filter(is_ignored.get, is_ignored):
        raise InputError(
            f"These plans were made without the {what}, by a gateway that is too old to know of "
            "such a thing. Do not use them. Upgrade the gateway."
        )
