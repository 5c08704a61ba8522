"""What both ends of a connection need to know about an address."""

from ipaddress import ip_address

#: A gateway listens here unless it is told otherwise, clear of gRPC's usual 50051.
DEFAULT_PORT = 50551


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"
