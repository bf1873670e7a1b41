"""What can be told about a host from its name alone."""

from ipaddress import ip_address


def is_loopback(host: str) -> bool:
    """True for `localhost` and for a loopback address, written in full and without brackets.

    No name is looked up, because anyone can point a name of their own at 127.0.0.1.
    """
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
