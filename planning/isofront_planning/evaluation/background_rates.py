"""Works out the dose rates that are kept, on the workers that the first pass leaves idle."""

from concurrent.futures import ThreadPoolExecutor
from threading import Event

from isofront_planning.evaluation.evaluator import GridEvaluator
from isofront_planning.evaluation.kept_rates import with_kept_rates
from isofront_planning.executor import Executor


class BackgroundRates:
    def __init__(self, executor: Executor, evaluator: GridEvaluator, rows: int) -> None:
        #: It works without them, only more slowly.
        self.bare = evaluator
        self._is_awaited = Event()
        thread = ThreadPoolExecutor(1)
        self._future = thread.submit(
            with_kept_rates, executor, evaluator, rows, self._is_awaited.is_set
        )
        thread.shutdown(wait=False)

    def wait(self) -> GridEvaluator:
        self._is_awaited.set()
        return self._future.result()
