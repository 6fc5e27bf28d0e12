"""Who may call: tokens from the environment, and whether an address is this machine's alone."""

import hmac
from ipaddress import ip_address

from aiohttp import web


def has_token(incoming: web.BaseRequest, token: str) -> bool:
    """Whether `incoming` brings this bearer `token`."""
    scheme, _, given = incoming.headers.get("Authorization", "").partition(" ")
    return scheme.lower() == "bearer" and hmac.compare_digest(
        *(each.encode(errors="replace") for each in (given, token))
    )


def is_loopback(listen: str) -> bool:
    """Whether only this machine can reach the address `listen`, which is `HOST:PORT` or `PORT`."""
    host = listen.rpartition(":")[0].strip("[]")
    try:
        return host in ("", "localhost") or ip_address(host).is_loopback
    except ValueError:
        return False
