"""The cases that the benchmarks use, and how they report."""

import csv
import os
import platform
import re
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path
from statistics import median

from threadpoolctl import threadpool_info, threadpool_limits

import isofront
from isofront_cluster.embedded import embedded_service
from isofront_planning.executor import LocalExecutor, Shared, Worker, local_backend, usable_cores
from isofront_planning.formulation import PER_LESION
from isofront_planning.passes import Prepared, Sample, initial_patient, prepare, sample_first_pass
from isofront_planning.sweep import plan_case

#: The public data sets, which are not in the repository. docs/validation.md lists them.
DATA = Path(os.environ.get("ISOFRONT_DATA", Path(__file__).resolve().parents[2] / "shared/data"))
_LIMITS_GY = {"cochlea": 6, "brainstem": 12}


def schwannoma_index() -> list[dict[str, str]]:
    with (DATA / "schwannoma/index.csv").open() as file:
        return list(csv.DictReader(file))


def load_case(name: str) -> isofront.Case:
    """A phantom's ID, or a patient's number in the Vestibular-Schwannoma-SEG collection."""
    if not name.isdigit():
        return isofront.phantom(name)
    if name == "001":
        return isofront.read_case(DATA / "gammaplan/VS-SEG-001.dcm", {"TV": 12}, {"Cochlea": 6})
    rows = [row for row in schwannoma_index() if row["file"] == f"VS-SEG-{name}.dcm"]
    targets = {row["structure"]: 12 for row in rows if row["role"] == "target"}
    organs = {
        r["structure"]: _LIMITS_GY[r["structure"].lower()] for r in rows if r["role"] == "oar"
    }
    return isofront.read_case(DATA / "schwannoma" / rows[0]["file"], targets, organs)


def grid(size: int) -> isofront.Settings:
    return isofront.Settings(isofront.slider_grid(size))


@contextmanager
def service(workers: int | None = None) -> Iterator[isofront.Client]:
    """The real gateway and actors, as `isofront plan` starts them."""
    with (
        embedded_service("cpu", workers) as (address, token),
        isofront.Client(address, token=token) as client,
    ):
        yield client


def plan_on_one_core(case: isofront.Case, settings: isofront.Settings) -> isofront.Result:
    with LocalExecutor(workers=1, threads=1) as executor:
        return isofront.Result.collect(case, settings, plan_case(case, settings, executor))


def one_process_a_core() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(usable_cores(), get_context("spawn"), threadpool_limits, (1,))


OUTCOME = ["Seconds", "Median gap, %", "Unconverged", "OAR max / limit"]


def outcome(result: isofront.Result) -> list[object]:
    plans = result.plans
    organs = result.case.organs
    ratios = [p.metrics.structure(o.name).max_gy / o.limit_gy for p in plans for o in organs]
    return [
        f"{result.summary.seconds.total:.0f}",
        f"{100 * median(plan.gap for plan in plans):.1f}",
        sum(plan.status != "converged" for plan in plans),
        f"{max(ratios):.3f}" if ratios else "–",
    ]


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    # OPENBLAS_CORETYPE can hold BLAS under the processor's speed, which flatters our own loops.
    pools = (pool for pool in threadpool_info() if pool["user_api"] == "blas")
    blas = {f"{pool['internal_api']} for {pool.get('architecture')}" for pool in pools}
    processor = model[1] if model else platform.processor()
    return f"{usable_cores()} cores of {processor}, with {' and '.join(sorted(blas))}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, a row at a time."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def first_sample(case: isofront.Case, seed: int = 0, isocentres_mm=None) -> tuple[Prepared, Sample]:
    """The first pass's points for slider weights, with all lesions in one program."""
    worker = Worker(local_backend())
    patient = initial_patient(case, PER_LESION, isocentres_mm)
    prepared = prepare(worker, Shared(lambda: case), patient, PER_LESION)
    sample = sample_first_pass(
        worker, Shared(lambda: patient), prepared.allotment, prepared.beam_on_scale, seed
    )
    return prepared, sample
