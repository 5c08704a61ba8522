"""Who may connect, and who a caller is."""

import hashlib
import hmac
from pathlib import Path
from typing import Any

import grpc

from isofront_cluster.config import Config
from isofront_cluster.refusals import Code, Refusal
from isofront_planning.errors import InputError
from isofront_protos.addresses import is_loopback
from isofront_protos.encodings import decode_text

#: A shorter token than this could be guessed.
_SHORTEST_TOKEN = 16


class Security:
    """Checks the operator's settings when it is made, before anything has started."""

    def __init__(self, config: Config) -> None:
        has_tls = config.tls_cert is not None and config.tls_key is not None
        if not has_tls and (config.tls_cert or config.tls_key or config.client_ca):
            raise InputError("TLS needs both --tls-cert and --tls-key.")
        is_guarded = has_tls and (config.token_file or config.client_ca)
        if not (is_loopback(config.host) or is_guarded or config.insecure):
            raise InputError(
                f"{config.host} is not a loopback address, so it needs --tls-cert and --tls-key, "
                "and --token-file or --client-ca. To serve without them, pass --insecure."
            )
        self._callers = _read_tokens(config.token_file) if config.token_file else None
        self.credentials = None
        if config.tls_key and config.tls_cert:
            self.credentials = grpc.ssl_server_credentials(
                [(_read(config.tls_key), _read(config.tls_cert))],
                _read(config.client_ca) if config.client_ca else None,
                require_client_auth=config.client_ca is not None,
            )

    def caller(self, context: Any) -> str:
        """The owner of the call's jobs: its token's name, or else its certificate's subject."""
        if self._callers is None:
            subject = b"".join(context.auth_context().get("x509_subject", ()))
            return f"certificate:{subject.decode(errors='replace')}" if subject else "anonymous"
        scheme, _, token = (
            dict(context.invocation_metadata()).get("authorization", "").partition(" ")
        )
        offered = _digest(token.strip())
        matches = [name for known, name in self._callers if hmac.compare_digest(known, offered)]
        if scheme.lower() != "bearer" or not matches:
            raise Refusal(
                Code.UNAUTHENTICATED,
                "The token is missing or wrong. Ask the gateway's operator for one.",
            )
        return f"token:{matches[0]}"


def _read_tokens(path: Path) -> list[tuple[bytes, str]]:
    """Read lines of `NAME TOKEN`. A name keeps its jobs when its token is replaced."""
    callers = []
    for number, line in enumerate(decode_text(_read(path), path).splitlines(), 1):
        words = line.split()
        if not words or words[0].startswith("#"):
            continue
        if len(words) > 2 or len(words[-1]) < _SHORTEST_TOKEN or not words[-1].isascii():
            raise InputError(
                f"Line {number} of {path} must be a name and then a token of at least "
                f"{_SHORTEST_TOKEN} ASCII characters."
            )
        digest = _digest(words[-1])
        callers.append((digest, words[0] if len(words) == 2 else digest.hex()[:16]))
    if not callers:
        raise InputError(f"{path} holds no token.")
    return callers


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode()).digest()


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
