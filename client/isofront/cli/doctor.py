"""isofront doctor"""

import json
import platform
from contextlib import suppress
from dataclasses import asdict
from importlib import metadata
from typing import Annotated

from typer import Option

from isofront.cli.terminal import say
from isofront_planning.errors import IsofrontError
from isofront_planning.executor import total_memory_bytes, usable_cores
from isofront_planning.sweep import DeviceReport, check_devices

_PACKAGES = (
    "isofront", "numpy", "scipy", "numba", "ray", "grpcio", "protobuf", "highspy", "pydicom",
    "shapely", "cupy", "cupy-cuda12x", "cupy-cuda13x",
)  # fmt: skip


def doctor(as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False) -> None:
    """Check this installation, and a small dose and solve on the CPU and each GPU.

    The report holds no patient data. The status is 1 if a device fails.
    """
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    devices, no_gpu = check_devices()
    report = {
        "versions": versions,
        "system": f"{platform.system()} {platform.machine()}",
        "cores": usable_cores(),
        "memory_gib": round(total_memory_bytes() / 2**30, 1),
        "devices": [asdict(device) for device in devices],
        "no_gpu": no_gpu,
    }
    if as_json:
        print(json.dumps(report, indent=2))
    else:
        say(f"Versions: {_listed(versions)}")
        say(f"{report['system']}, with {report['cores']} cores and {report['memory_gib']} GiB")
        for device in devices:
            _print_device(device)
        if no_gpu:
            say(f"No GPU: {no_gpu}")
    if failed := [device.name for device in devices if device.fault]:
        raise IsofrontError(f"These failed their check: {'; '.join(failed)}.")


def _print_device(device: DeviceReport) -> None:
    say(f"{device.name}: {'FAILED. ' + device.fault if device.fault else 'passed'}")
    if device.libraries:
        say(f"  Libraries: {_listed(device.libraries)}")
    if device.libraries and not device.fault:
        say(f"  Errors: dose {device.dose_error:.1e}, objective {device.objective_error:.1e}")
    if not device.fault:
        say(f"  Seconds: dose {device.dose_seconds:.3f}, solve {device.solve_seconds:.3f}")


def _listed(versions: dict[str, str]) -> str:
    return ", ".join(f"{name} {version}" for name, version in versions.items())
