"""Everything that an operator can set, with its default."""

from dataclasses import dataclass
from pathlib import Path

from isofront_planning import size_limits
from isofront_protos.addresses import DEFAULT_PORT


@dataclass(frozen=True)
class Config:
    data: Path = Path("isofront-data")
    host: str = "127.0.0.1"
    #: Zero picks a free one.
    port: int = DEFAULT_PORT

    #: None starts a private Ray.
    ray_address: str | None = None
    #: "cpu", "cuda", or "auto" for cuda wherever Ray sees a GPU and CuPy is installed.
    backend: str = "auto"
    #: The most workers to use. None is one for each GPU, or enough to fill the cores. Beside GPUs,
    #: their nodes' spare cores get workers in any case.
    workers: int | None = None
    dashboard: bool = True
    #: None is the first free one from 8265.
    dashboard_port: int | None = None
    metrics_port: int | None = None

    tls_cert: Path | None = None
    tls_key: Path | None = None
    client_ca: Path | None = None
    token_file: Path | None = None
    #: Allow an address other than loopback without TLS and authentication.
    insecure: bool = False

    #: Jobs that run at once, and jobs that may wait.
    max_running: int = 3
    max_queued: int = 32
    #: What running jobs may need together. None is 60 % of the machine's, or its container's.
    memory_bytes: int | None = None
    max_upload_bytes: int = size_limits.DOSE_DATA_BYTES
    retention_days: float = 30.0
    #: How long running jobs get to finish after SIGTERM. The rest resume at the next start.
    drain_seconds: float = 60.0
