"""Hundreds of Pareto-optimal Gamma Knife plans while the patient waits.

Research software, not a medical device. The names in `__all__` are the public interface.
Using them loads no Ray, and a JIT compiler only once a dose is computed.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from isofront._interface import *  # noqa: F403

__all__ = [
    "Case",
    "Client",
    "Contours",
    "Criterion",
    "Formulation",
    "Goal",
    "InputError",
    "IsofrontError",
    "Job",
    "Kernels",
    "LeksellFrame",
    "MatrixCase",
    "Method",
    "Metrics",
    "Organ",
    "Plan",
    "Prescription",
    "Progress",
    "Quantity",
    "RateMatrix",
    "RepairModel",
    "Result",
    "Role",
    "ServiceError",
    "Settings",
    "Shot",
    "ShotPlan",
    "ShotSet",
    "Solution",
    "Status",
    "Summary",
    "Target",
    "TypedShot",
    "Weights",
    "__version__",
    "add_shots",
    "biological_dose",
    "blend",
    "check_shots",
    "deliver",
    "dose_rates",
    "export",
    "list_shots",
    "load_result",
    "phantom",
    "plan",
    "read_case",
    "read_kernels",
    "read_leksell",
    "read_settings",
    "read_shots",
    "read_structures",
    "refine",
    "save_result",
    "second_check",
    "select",
    "setup_error",
    "slider_grid",
    "solve",
    "write_kernels",
]


if not TYPE_CHECKING:  # A type checker would otherwise allow any name.

    def __getattr__(name: str) -> object:
        """Load the interface on first use, so that a command imports only what it needs."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = value = getattr(import_module("isofront._interface"), name)
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
