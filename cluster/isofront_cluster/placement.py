"""Decides where workers go: one on each GPU, or an equal part of each machine's cores."""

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
    def name(self) -> str:
        return f"isofront-{'gpu' if self.gpus else 'cpu'}-{self.node_id[:6]}-{self.index}"


def live_nodes() -> list[dict[str, Any]]:
    return [node for node in ray.nodes() if node["Alive"]]


def choose_backend(wanted: str) -> str:
    if wanted != "auto":
        return wanted
    has_gpu = any(node["Resources"].get("GPU") for node in live_nodes())
    return "cuda" if has_gpu and find_spec("cupy") else "cpu"


def seats(nodes: list[dict[str, Any]], backend: str, most: int | None) -> list[Seat]:
    """Deal up to `most` seats over the nodes in turn, with no more threads than cores."""
    cores = {node["NodeID"]: int(node["Resources"].get("CPU", 0)) for node in nodes}
    if backend == "cuda":
        room = {node["NodeID"]: int(node["Resources"].get("GPU", 0)) for node in nodes}
    else:
        room = {node: min(count, most or _MOST_CPU_WORKERS_A_NODE) for node, count in cores.items()}
    rounds = zip_longest(*([(node, i) for i in range(count)] for node, count in room.items()))
    dealt = [place for places in rounds for place in places if place][:most]
    sharing = {node: sum(other == node for other, _ in dealt) for node in room}
    return [
        Seat(node, i, cores[node] // sharing[node], int(backend == "cuda")) for node, i in dealt
    ]


def spawn(seat: Seat, serial: int) -> Any:
    """A new actor. Ray gives it a GPU of its own, if the seat has one."""
    return PlanWorker.options(  # type: ignore[attr-defined]
        name=f"{seat.name}.{serial}",
        num_cpus=seat.threads,
        num_gpus=seat.gpus,
        scheduling_strategy=NodeAffinitySchedulingStrategy(seat.node_id, soft=False),
    ).remote()
