"""No test looks up a name, or connects, beyond loopback. This binds Python's sockets, and not those of a C library."""

import socket
import sys
from functools import cache
from ipaddress import ip_address


class BeyondLoopback(BaseException):
    """Not an Exception, so that no retry and no error message swallows it."""


@cache
def refuse_other_hosts():
    sys.addaudithook(judge)


def judge(event, arguments):
    if event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    elif event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    else:
        return
    if not _is_this_machine(host.decode() if isinstance(host, bytes) else host):
        raise BeyondLoopback(f"a test tried to reach {host}")


def _is_this_machine(host):
    try:
        return ip_address(host).is_loopback or ip_address(host).is_unspecified
    except ValueError:
        return host in (None, "", "localhost", socket.gethostname())
