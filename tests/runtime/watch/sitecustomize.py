"""Loaded by every Python process of the watched demo: it logs each address, and refuses any but loopback."""

import os
import sys

LOOPBACK = ("127.0.0.1", "::1", "localhost", "::ffff:127.0.0.1")


def _watch(event, arguments):
    if event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname") and arguments[0] not in (None, os.uname().nodename):
        host = arguments[0]
    elif event == "import" and arguments[0] == "ray":
        host = "watching"
    else:
        return
    with open(os.environ["TEST_ADDRESSES"], "a") as log:
        print(host, file=log)
    if host not in (*LOOPBACK, "watching"):
        raise OSError(f"{host} is not loopback")


sys.addaudithook(_watch)
