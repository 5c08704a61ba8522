"""Computes the dose rates that are kept, on the workers that the first pass leaves idle."""

from concurrent.futures import ThreadPoolExecutor
from threading import Event

from isofront_planning.evaluation.evaluator import GridEvaluator
from isofront_planning.evaluation.kept_rates import with_kept_rates
from isofront_planning.executor import Executor


class BackgroundRates:
    """An evaluator whose dose rates are being computed while the job goes on."""

    def __init__(self, executor: Executor, evaluator: GridEvaluator, rows: int) -> None:
        #: The evaluator without kept rates. It can be used at once, but is slower.
        self.bare = evaluator
        self._is_awaited = Event()
        thread = ThreadPoolExecutor(1)
        self._future = thread.submit(
            with_kept_rates, executor, evaluator, rows, self._is_awaited.is_set
        )
        thread.shutdown(wait=False)

    def wait(self) -> GridEvaluator:
        """Finish the rates on all workers, and return the evaluator that has them."""
        self._is_awaited.set()
        return self._future.result()
