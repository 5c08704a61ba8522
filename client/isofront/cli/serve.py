"""isofront serve"""

from pathlib import Path
from typing import Annotated

from typer import Option

from isofront.cli import options
from isofront.cli.terminal import say
from isofront_cluster.config import Config

_SECURITY = "Security"
_LOAD = "Load"
_MONITORING = "Monitoring"
_GIB = 2**30


def serve(
    port: Annotated[
        int, Option(min=0, max=65535, metavar="N", help="0 picks a free one.")
    ] = Config.port,
    data: Annotated[Path, Option(metavar="DIR", help="Where jobs are kept.")] = Config.data,
    ray_address: Annotated[
        str | None, Option(metavar="ADDRESS", help="A running Ray's head, as HOST:PORT.")
    ] = None,
    workers: options.Workers = None,
    backend: options.Backend = options.BackendName.AUTO,
    host: Annotated[
        str, Option(help="The address to listen on.", rich_help_panel=_SECURITY)
    ] = Config.host,
    tls_cert: Annotated[
        Path | None, Option(help="The gateway's certificate, PEM.", rich_help_panel=_SECURITY)
    ] = None,
    tls_key: Annotated[Path | None, Option(help="Its key.", rich_help_panel=_SECURITY)] = None,
    client_ca: Annotated[
        Path | None,
        Option(help="Require client certificates from this CA.", rich_help_panel=_SECURITY),
    ] = None,
    token_file: Annotated[
        Path | None, Option(help="Require a token. Lines of NAME TOKEN.", rich_help_panel=_SECURITY)
    ] = None,
    insecure: Annotated[
        bool,
        Option(
            "--insecure",
            help="Serve off loopback without TLS or tokens.",
            rich_help_panel=_SECURITY,
        ),
    ] = False,
    max_running: Annotated[
        int, Option(min=1, help="Jobs at once.", rich_help_panel=_LOAD)
    ] = Config.max_running,
    max_queued: Annotated[
        int, Option(min=1, help="Jobs that may wait.", rich_help_panel=_LOAD)
    ] = Config.max_queued,
    memory_gib: Annotated[
        float | None,
        Option(
            min=0.001,
            help="For all running jobs.",
            show_default="60 % of the machine's",
            rich_help_panel=_LOAD,
        ),
    ] = None,
    max_upload_gib: Annotated[
        float, Option(min=0, help="For one job's input.", rich_help_panel=_LOAD)
    ] = Config.max_upload_bytes / _GIB,
    retention_days: Annotated[
        float, Option(min=0, help="Ended jobs are then erased.", rich_help_panel=_LOAD)
    ] = Config.retention_days,
    drain_seconds: Annotated[
        float, Option(min=0, help="For running jobs, after SIGTERM.", rich_help_panel=_LOAD)
    ] = Config.drain_seconds,
    dashboard: Annotated[
        bool, Option(help="A private Ray's dashboard.", rich_help_panel=_MONITORING)
    ] = True,
    dashboard_port: Annotated[
        int | None,
        Option(
            min=1,
            max=65535,
            help="Its port.",
            show_default="8265, or the next free one",
            rich_help_panel=_MONITORING,
        ),
    ] = None,
    metrics_port: Annotated[
        int | None,
        Option(
            min=1,
            max=65535,
            help="For Prometheus.",
            show_default="a free one",
            rich_help_panel=_MONITORING,
        ),
    ] = None,
) -> None:
    """Run the gateway and its workers."""
    from isofront_cluster import server

    config = Config(
        data=data,
        host=host,
        port=port,
        ray_address=ray_address,
        backend=backend.value,
        workers=workers,
        dashboard=dashboard,
        dashboard_port=dashboard_port,
        metrics_port=metrics_port,
        tls_cert=tls_cert,
        tls_key=tls_key,
        client_ca=client_ca,
        token_file=token_file,
        insecure=insecure,
        max_running=max_running,
        max_queued=max_queued,
        memory_bytes=None if memory_gib is None else int(memory_gib * _GIB),
        max_upload_bytes=int(max_upload_gib * _GIB),
        retention_days=retention_days,
        drain_seconds=drain_seconds,
    )

    def announce(serving: server.Serving) -> None:
        if serving.ray.dashboard:
            token = f" (its token is in {serving.ray.token_file})" if serving.ray.token_file else ""
            say(f"Ray dashboard: http://{serving.ray.dashboard}{token}")
        for address in serving.ray.metrics:
            say(f"Metrics: http://{address}/metrics")
        say(f"Serving on {serving.address} with {serving.workers} {serving.backend} worker(s).")

    server.serve(config, announce)
