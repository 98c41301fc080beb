"""Who is let in: API keys, and the Host and Origin checks that keep other web sites out."""

import base64
import hashlib
import hmac
import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from bigjump_service.api.problems import problem
from bigjump_worker.settings import Settings

EVERYONE = "open"
"""The owner of all jobs when there are no keys."""
_HEALTH_ROUTES = ("/healthz", "/readyz")


def _host_name(authority: str) -> str:
    try:
        return (urlsplit(f"//{authority}").hostname or "").rstrip(".")
    except ValueError:
        return ""


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None


def _presented_key(authorization: str) -> bytes:
    scheme, _, value = authorization.strip().partition(" ")
    if scheme.lower() == "basic":
        try:
            return base64.b64decode(value).partition(b":")[2]
        except ValueError:
            return b""
    return value.strip().encode("latin-1") if scheme.lower() == "bearer" else b""


class Gate:
    """Middleware that refuses a request, or notes its owner in `request.state.owner`."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._open_access = app, settings.allow_open_access
        self._hosts = {_host_name(host) or host for host in settings.allowed_hosts}
        keys = [key.get_secret_value().encode() for key in settings.api_keys]
        # The owner is stored with each job, so it is a slow hash: a copy of the store must not give the key away.
        self._owners = [
            (hashlib.sha256(key).digest(), hashlib.pbkdf2_hmac("sha256", key, b"bigjump owner", 50_000, 16).hex())
            for key in keys
        ]

    def _owner(self, authorization: str) -> str | None:
        if not self._owners:
            return EVERYONE
        presented = hashlib.sha256(_presented_key(authorization)).digest()
        matches = [owner for digest, owner in self._owners if hmac.compare_digest(digest, presented)]
        return matches[0] if matches else None

    def _is_our_host(self, host: str) -> bool:
        """Another site can point its own name at this machine, but it cannot make a browser send a bare address."""
        name = _host_name(host)
        address = _address(name)
        return (
            name == "localhost" or name in self._hosts or bool(address and (address.is_loopback or self._open_access))
        )

    def _is_our_origin(self, origin: str, host: str) -> bool:
        authority = origin.partition("://")[2]
        return authority.lower() == host.lower() or _host_name(authority) in self._hosts

    def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        host, origin = headers.get("host", ""), headers.get("origin")
        if not self._owners and not self._is_our_host(host):
            return problem(403, "This Host is not one of ours. Use localhost, or add it to BIGJUMP_ALLOWED_HOSTS.")
        # A browser sends a remembered password with any site's request, so this holds with keys too.
        if origin is not None and not self._is_our_origin(origin, host):
            return problem(403, "Requests from another site's Origin are refused. See BIGJUMP_ALLOWED_HOSTS.")
        owner = scope.setdefault("state", {})["owner"] = self._owner(headers.get("authorization", ""))
        if owner is None and scope["path"] not in _HEALTH_ROUTES:
            refusal = problem(401, "Send an API key, as 'Authorization: Bearer KEY' or as the Basic password.")
            refusal.headers.append("WWW-Authenticate", 'Bearer realm="bigjump"')
            refusal.headers.append("WWW-Authenticate", 'Basic realm="bigjump", charset="UTF-8"')
            return refusal
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(scope) if scope["type"] == "http" else None
        await (refusal or self._app)(scope, receive, send)
