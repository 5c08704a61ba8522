"""Runs the service: brings up Ray, the workers and the gateway, and takes them down in turn."""

import asyncio
import logging
import signal
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from threadpoolctl import threadpool_limits

from isofront_cluster.config import Config
from isofront_cluster.runtime import Endpoints, running_ray
from isofront_cluster.security import Security
from isofront_cluster.store import Store
from isofront_cluster.telemetry import Telemetry, log, log_to_stderr
from isofront_planning.errors import InputError
from isofront_protos.v1 import planner_pb2, planner_pb2_grpc

if TYPE_CHECKING:
    from isofront_cluster.jobs import Jobs

_SERVICE = planner_pb2.DESCRIPTOR.services_by_name["Planner"].full_name
_OPTIONS = [
    # Otherwise two gateways would share a port without a word.
    ("grpc.so_reuseport", 0),
    ("grpc.http2.min_ping_interval_without_data_ms", 5_000),
    ("grpc.keepalive_time_ms", 30_000),
]
#: The first workers get this long to start, which includes compiling their kernels.
_WORKER_PATIENCE_S = 120
#: Expired jobs are looked for this often, which is small beside how long they are kept.
_RETENTION_PERIOD_S = 600
#: The health service is brought up to date this often, faster than any probe asks.
_HEALTH_PERIOD_S = 0.5
#: For watchers to read the last of what was finished.
_FAREWELL_S = 3


@dataclass(frozen=True)
class Serving:
    address: str
    backend: str
    workers: int
    ray: Endpoints


def serve(config: Config, on_ready: Callable[[Serving], None], scratch: Path | None = None) -> None:
    """Serve until SIGTERM, which drains, or SIGINT, which stops at once. Jobs resume either way."""
    log_to_stderr()
    security = Security(config)
    with closing(Store(config.data)) as store, running_ray(config, scratch) as endpoints:
        # These import Ray, which had to wait for its environment.
        from isofront_cluster.jobs import Jobs
        from isofront_cluster.placement import live_nodes, seats
        from isofront_cluster.pool import Pool

        threadpool_limits(1)  # BLAS's idle threads spin, and would take cores from the workers.
        telemetry = Telemetry()
        with closing(Pool(config.backend, config.workers, telemetry)) as pool:
            wanted = seats(live_nodes(), pool.backend, config.workers)
            if any(seat.backend == pool.backend for seat in wanted):
                pool.wait_until_started(_WORKER_PATIENCE_S)
            elif config.ray_address:
                log(
                    "no workers yet; jobs will wait for them", logging.WARNING, backend=pool.backend
                )
            else:
                raise InputError("No GPU was found. Check the driver, or choose the cpu back end.")

            def announce(address: str) -> None:
                on_ready(Serving(address, pool.backend, pool.workers, endpoints))

            asyncio.run(_listen(config, security, Jobs(config, store, pool, telemetry), announce))


async def _listen(
    config: Config, security: Security, jobs: "Jobs", announce: Callable[[str], None]
) -> None:
    from isofront_cluster.gateway import Gateway

    server = grpc.aio.server(options=_OPTIONS)
    healthy = health.aio.HealthServicer()
    planner_pb2_grpc.add_PlannerServicer_to_server(Gateway(config, security, jobs), server)
    health_pb2_grpc.add_HealthServicer_to_server(healthy, server)
    reflection.enable_server_reflection(
        [_SERVICE, health.SERVICE_NAME, reflection.SERVICE_NAME], server
    )
    address = _bind(server, config, security)

    stops: asyncio.Queue[float] = asyncio.Queue()
    for number, seconds in ((signal.SIGTERM, config.drain_seconds), (signal.SIGINT, 0.0)):
        asyncio.get_running_loop().add_signal_handler(number, stops.put_nowait, seconds)
    await server.start()
    await _set_health(healthy, jobs)
    reporting = asyncio.create_task(_report_health(healthy, jobs))
    jobs.start_waiting()
    retention = asyncio.create_task(_enforce_retention(jobs))
    log("serving", address=address)
    announce(address)

    seconds = await stops.get()
    log("draining", seconds=seconds)
    retention.cancel()
    reporting.cancel()
    await healthy.enter_graceful_shutdown()
    await asyncio.to_thread(jobs.drain, seconds)
    await server.stop(min(seconds, _FAREWELL_S))


def _bind(server: grpc.aio.Server, config: Config, security: Security) -> str:
    host = f"[{config.host.strip('[]')}]" if ":" in config.host else config.host
    address = f"{host}:{config.port}"
    try:
        if security.credentials is None:
            return f"{host}:{server.add_insecure_port(address)}"
        return f"{host}:{server.add_secure_port(address, security.credentials)}"
    except RuntimeError:
        also = ", or the TLS certificate and key do not match" if security.credentials else ""
        raise InputError(
            f"Cannot listen on {address}: the port may be in use{also}. Try another --port."
        ) from None


async def _set_health(healthy: Any, jobs: "Jobs") -> None:
    statuses = health_pb2.HealthCheckResponse
    for service in ("", _SERVICE):
        await healthy.set(service, statuses.SERVING if jobs.can_run else statuses.NOT_SERVING)


async def _report_health(healthy: Any, jobs: "Jobs") -> None:
    reported = jobs.can_run
    while True:
        await asyncio.sleep(_HEALTH_PERIOD_S)
        if jobs.can_run != reported:
            reported = jobs.can_run
            await _set_health(healthy, jobs)


async def _enforce_retention(jobs: "Jobs") -> None:
    while True:
        try:
            await asyncio.to_thread(jobs.delete_expired)
        except Exception:
            log("expired jobs were not deleted", logging.ERROR, exc_info=True)
        await asyncio.sleep(_RETENTION_PERIOD_S)
