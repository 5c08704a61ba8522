"""Opens the channel to a gateway, with TLS unless it is on loopback."""

import os
import ssl
from contextlib import suppress
from os import PathLike
from pathlib import Path

import grpc

from isofront_planning.errors import InputError
from isofront_protos.addresses import is_loopback

File = str | PathLike[str]
_OPTIONS = [
    ("grpc.enable_http_proxy", 0),
    ("grpc.initial_reconnect_backoff_ms", 200),
    ("grpc.max_reconnect_backoff_ms", 1000),
    # Notices a connection that was cut without a word.
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.http2.max_pings_without_data", 0),
]


def open_channel(
    address: str,
    ca_file: File | None,
    cert_file: File | None,
    key_file: File | None,
    insecure: bool,
) -> grpc.Channel:
    host, _, port = address.rpartition(":")
    if not host or not port.isdigit():
        raise InputError(f"Give the gateway's address as HOST:PORT, not {address!r}.")
    if bool(cert_file) != bool(key_file):
        raise InputError("A client certificate needs its key, and a key its certificate.")
    if insecure or (is_loopback(host) and not ca_file and not cert_file):
        return grpc.insecure_channel(address, _OPTIONS)
    roots = _read(ca_file) or system_roots()
    credentials = grpc.ssl_channel_credentials(roots, _read(key_file), _read(cert_file))
    return grpc.secure_channel(address, credentials, _OPTIONS)


def system_roots() -> bytes | None:
    """The authorities that the system trusts, as PEM. gRPC's own bundle lacks a hospital's.

    None leaves the choice to gRPC: where its own variable names a file, or the system has none.
    """
    if os.environ.get("GRPC_DEFAULT_SSL_ROOTS_FILE_PATH"):
        return None
    loaded = ssl.create_default_context().get_ca_certs(binary_form=True)
    roots = [ssl.DER_cert_to_PEM_cert(each).encode() for each in loaded]
    # That list lacks a trusted certificate that is no authority's, and those in OpenSSL's folder.
    paths = ssl.get_default_verify_paths()
    files = [Path(paths.cafile)] if paths.cafile else []
    for path in (*files, *(Path(paths.capath).glob("????????.[0-9]") if paths.capath else ())):
        with suppress(OSError):
            roots.append(path.read_bytes())
    return b"\n".join(dict.fromkeys(roots)) or None


def _read(file: File | None) -> bytes | None:
    try:
        return None if file is None else Path(file).read_bytes()
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}.") from None
