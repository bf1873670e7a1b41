"""Checks every request before a route sees it, and adds the security headers to every answer.

Anyone who can reach the port may read. A change needs the token, and may not come from another
web site. The checks go by the request's method, so a new route cannot forget them.
"""

import logging
from collections.abc import Callable, Sequence
from hmac import compare_digest
from http import HTTPStatus
from urllib.parse import urlsplit

from starlette.applications import Starlette
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import ClientDisconnect
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import Message, Receive, Scope, Send

from sensorfusion_plugins.hosts import is_loopback

MAX_BODY_BYTES = 16_384
_READING_METHODS = ("GET", "HEAD")
_log = logging.getLogger(__name__)


class Guard:
    """`loopback_name` is the server's own name if it listens on loopback, and otherwise None."""

    def __init__(
        self,
        application: Starlette,
        token: str,
        loopback_name: str | None,
        image_origins: Sequence[str],
        notify: Callable[[str], None],
    ) -> None:
        self._application = application
        self._token = token
        self._loopback_name = loopback_name
        self._notify = notify
        self._headers = _security_headers(image_origins)
        routes = [route for route in application.routes if isinstance(route, Route)]
        self._methods = {method for route in routes for method in route.methods or ()}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in self._headers.items():
                    headers.setdefault(name, value)
            await send(message)

        answer = self._refusal(scope["method"], Headers(scope=scope)) or self._application
        try:
            await answer(scope, receive, send_with_headers)
        except ClientDisconnect:
            pass  # A closed tab is not worth reporting.
        except Exception as error:  # Starlette has already answered with status 500.
            _log.debug("a route failed", exc_info=True)
            self._notify(f"cannot answer a request for {scope['path'][:80]}: {error}")

    def _refusal(self, method: str, headers: Headers) -> Response | None:
        host = headers.get("host", "")
        if self._loopback_name and not self._is_local(host):
            return _plain(HTTPStatus.FORBIDDEN, "Ask for this page as 127.0.0.1 or localhost.")
        if method not in self._methods:
            return _plain(HTTPStatus.NOT_IMPLEMENTED, "This page has no use for that method.")
        if method in _READING_METHODS:
            return None

        # A script sends no origin. A browser always does, and a web site cannot forge it.
        if any(origin.lower() != f"http://{host.lower()}" for origin in headers.getlist("origin")):
            return _plain(HTTPStatus.FORBIDDEN, "A change must come from this page.")
        scheme, _, token = headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not compare_digest(token.encode(), self._token.encode()):
            refusal = _plain(
                HTTPStatus.UNAUTHORIZED,
                "A change needs the token. Open the whole address that the command printed, "
                "or send the header Authorization: Bearer TOKEN.",
            )
            refusal.headers["WWW-Authenticate"] = "Bearer"
            return refusal
        if "transfer-encoding" in headers:
            return _plain(HTTPStatus.LENGTH_REQUIRED, "A change must state its length.")
        if int(headers.get("content-length", 0)) > MAX_BODY_BYTES:
            return _plain(
                HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
                f"A change may have {MAX_BODY_BYTES} bytes at most.",
            )
        return None

    def _is_local(self, host: str) -> bool:
        """Stops DNS rebinding, in which a web site points its own name at 127.0.0.1."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            return False
        return name == self._loopback_name or is_loopback(name)


def _plain(status: HTTPStatus, message: str) -> Response:
    return PlainTextResponse(message, status)


def _security_headers(image_origins: Sequence[str]) -> dict[str, str]:
    # Leaflet cancels a tile's download by giving the tile an empty data: image.
    images = " ".join(["'self'", "data:", *image_origins])
    return {
        "Content-Security-Policy": (
            f"default-src 'none'; script-src 'self'; style-src 'self'; img-src {images}; "
            "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
            "require-trusted-types-for 'script'"
        ),
        "Cross-Origin-Resource-Policy": "same-origin",
        "X-Content-Type-Options": "nosniff",
        "Referrer-Policy": "no-referrer",
        "Cache-Control": "no-store",
    }
