"""Divides a job's wall time among its stages."""

from time import perf_counter

from isofront_planning.results import Seconds


class Stopwatch:
    """Runs from when it is made, and charges each lap to a stage of `Seconds`."""

    def __init__(self) -> None:
        self._started = self._last_lap = perf_counter()
        self._seconds = dict.fromkeys(("setup", "pass1", "dose", "pass2", "metrics"), 0.0)

    def lap(self, stage: str, other: str = "setup", other_seconds: float = 0.0) -> None:
        """Charge the time since the last lap to `stage`, less what belongs to `other`."""
        elapsed = perf_counter() - self._last_lap
        self._last_lap += elapsed
        self._seconds[other] += min(other_seconds, elapsed)
        self._seconds[stage] += elapsed - min(other_seconds, elapsed)

    def seconds(self) -> Seconds:
        """Return the stages' times so far."""
        return Seconds(**self._seconds, total=perf_counter() - self._started)
