"""Plans a cohort's patients in processes of their own, so that a crash costs only one patient."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool

from threadpoolctl import threadpool_limits

from isofront.cohort.patients import Patient
from isofront.cohort.planning import Study, plan_patient
from isofront.cohort.rows import Row
from isofront.scratch import erase_abandoned
from isofront_planning.executor import limit_cores

_DIED = "Its worker died, perhaps for lack of memory. Run again with fewer workers."


def planned(
    study: Study, patients: Sequence[Patient], workers: int
) -> Generator[tuple[Patient, Row], None, None]:
    """Each patient with its row, as they finish. Closing the iterator stops the work at once."""
    # The largest files first, so that no worker is left with a long patient at the end.
    waiting = deque(sorted(patients, key=_bytes, reverse=True))
    running: dict[Future[Row], tuple[Patient, ProcessPoolExecutor]] = {}
    before = set(multiprocessing.active_children())
    idle: list[ProcessPoolExecutor] = []
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                patient, process = waiting.popleft(), idle.pop() if idle else _new_process()
                running[process.submit(plan_patient, study, patient)] = patient, process
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                patient, process = running.pop(future)
                try:
                    row = future.result()
                    idle.append(process)
                except BrokenProcessPool:
                    row = {"error": _DIED}
                yield patient, row
    finally:
        for process in idle:
            process.shutdown()
        for child in set(multiprocessing.active_children()) - before:
            child.kill()
        for _, process in running.values():
            process.shutdown()
        erase_abandoned()  # A worker that was killed may have had a patient's zip unpacked.


def _bytes(patient: Patient) -> int:
    return sum(path.stat().st_size for path in patient.structure_files if path.exists())


def _new_process() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _begin)


def _begin() -> None:
    """Keep a worker to one core, and end it with its parent."""
    limit_cores(1)
    threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_the_parent, daemon=True).start()


def _end_with_the_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
