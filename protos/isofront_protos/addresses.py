"""What both ends of a connection need to know about an address."""

from ipaddress import ip_address

DEFAULT_PORT = 50551


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"
