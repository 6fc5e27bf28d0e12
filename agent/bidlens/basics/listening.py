"""Listening for HTTP, on loopback unless another host is named."""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import Any

from aiohttp import web

from bidlens.errors import InputError

Handler = Callable[[web.BaseRequest], Awaitable[web.StreamResponse]]


@asynccontextmanager
async def serving(app: web.Application | Handler, address: str, **options: Any) -> AsyncIterator[None]:
    """Serve HTTP while the block runs.

    Args:
        app: What to serve. One handler for all requests is a fifth faster than an application's routes.
        address: `HOST:PORT`, or `PORT` for loopback.
        **options: For aiohttp's server.

    Raises:
        InputError: If the address is malformed or taken.
    """
    host, _, port = address.rpartition(":")
    if not port.isdecimal() or not 0 < int(port) < 2**16:
        raise InputError(f"'{address}' is not an address to listen on; write HOST:PORT, such as 127.0.0.1:8080")
    runner: web.BaseRunner
    if isinstance(app, web.Application):
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=1, **options)
    else:
        runner = web.ServerRunner(web.Server(app, access_log=None, **options), shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host.strip("[]") or "127.0.0.1", int(port), backlog=1024).start()
        except OSError as error:
            raise InputError(f"cannot listen on {address}: {error.strerror}") from None
        yield
    finally:
        await runner.cleanup()
