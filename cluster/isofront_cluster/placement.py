"""Decides where workers go: one on each GPU, and others on the cores that those leave."""

from collections import Counter
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import zip_longest
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from isofront_cluster.actor import PlanWorker

#: One-core workers are the most efficient, but each holds its own working sets in memory.
_MOST_CPU_WORKERS_A_NODE = 16


@dataclass(frozen=True)
class Seat:
    node_id: str
    index: int
    threads: int
    gpus: int

    @property
    def kind(self) -> str:
        return "gpu" if self.gpus else "cpu"

    @property
    def backend(self) -> str:
        return "cuda" if self.gpus else "cpu"

    @property
    def name(self) -> str:
        return f"isofront-{self.kind}-{self.node_id[:6]}-{self.index}"


def live_nodes() -> list[dict[str, Any]]:
    return [node for node in ray.nodes() if node["Alive"]]


def choose_backend(wanted: str) -> str:
    if wanted != "auto":
        return wanted
    has_gpu = any(node["Resources"].get("GPU") for node in live_nodes())
    return "cuda" if has_gpu and find_spec("cupy") else "cpu"


def seats(nodes: list[dict[str, Any]], backend: str, most: int | None) -> list[Seat]:
    """List up to `most` seats of the back end's kind. Beside GPUs, spare cores get seats too."""
    cores = {node["NodeID"]: int(node["Resources"].get("CPU", 0)) for node in nodes}
    if backend == "cpu":
        return _cpu_seats(cores, most)
    gpus = _dealt({node["NodeID"]: int(node["Resources"].get("GPU", 0)) for node in nodes}, most)
    # A GPU's worker needs one core, to launch its operations.
    on_gpus = [
        Seat(node, index, int(cores[node] >= count), gpus=1)
        for node, count in gpus.items()
        for index in range(count)
    ]
    spare = {node: max(cores[node] - gpus[node], 0) for node in cores if gpus[node] or not most}
    return on_gpus + _cpu_seats(spare, None)


def _cpu_seats(cores: dict[str, int], most: int | None) -> list[Seat]:
    """Divide each node's cores equally among its seats."""
    room = {node: min(count, most or _MOST_CPU_WORKERS_A_NODE) for node, count in cores.items()}
    return [
        Seat(node, index, cores[node] // count, gpus=0)
        for node, count in _dealt(room, most).items()
        for index in range(count)
    ]


def _dealt(room: dict[str, int], most: int | None) -> Counter[str]:
    """Deal up to `most` seats over the nodes in turn, and count each node's."""
    rounds = zip_longest(*([node] * count for node, count in room.items()))
    return Counter([node for nodes in rounds for node in nodes if node][:most])


def spawn(seat: Seat, serial: int) -> Any:
    """A new actor. Ray gives it a GPU of its own, if the seat has one."""
    return PlanWorker.options(  # type: ignore[attr-defined]
        name=f"{seat.name}.{serial}",
        num_cpus=seat.threads,
        num_gpus=seat.gpus,
        scheduling_strategy=NodeAffinitySchedulingStrategy(seat.node_id, soft=False),
    ).remote()
