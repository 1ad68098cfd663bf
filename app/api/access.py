"""Who may call: keys and their scopes, signed links, loopback when there are no keys, and the request rate."""

import math
import time
from contextlib import suppress
from ipaddress import IPv6Address, ip_address
from urllib.parse import urlsplit

from anyio import to_thread
from starlette.datastructures import Headers
from starlette.types import Scope

from app.api.links import caller_by_link
from app.api.service import Service
from app.errors import Refusal
from app.store import keys
from app.store.database import DatabaseDown
from app.store.records import Caller

_BURST_SECONDS = 2.0


def is_loopback(host: str | None) -> bool:
    try:
        address = ip_address(host or "")
    except ValueError:
        return host == "localhost"
    return (address.ipv4_mapped or address if isinstance(address, IPv6Address) else address).is_loopback


def _host_of(url: str) -> str | None:
    try:
        return urlsplit(url).hostname
    except ValueError:
        return None


class Access:
    """Runs on the event loop alone, so its state needs no lock."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._keys: dict[str, keys.Key] | None = None  # until they are first read
        self._fresh_until = 0.0
        self._allowances: dict[Caller, tuple[float, float]] = {}  # requests left, and when that was so

    async def _refresh(self, *, promptly: bool = False) -> None:
        if (now := time.monotonic()) >= self._fresh_until:
            service = self._service
            found = await (service.probe(keys.every) if promptly else to_thread.run_sync(keys.every, service.database))
            self._keys, self._fresh_until = {key.digest: key for key in found}, now + keys.CACHE_SECONDS

    async def start(self) -> None:
        """Read the keys now, in case an outage comes before the first request."""
        with suppress(DatabaseDown):
            await self._refresh(promptly=True)
        self._fresh_until = 0.0

    async def admit(self, scope: Scope, headers: Headers) -> Caller:
        monitor = scope["path"] == "/metrics"
        try:
            await self._refresh(promptly=monitor)
        except DatabaseDown:
            if not monitor or self._keys is None:
                raise
            scope["curvestress.outage"] = True  # it has to report this, so it alone may go by the keys last read
        if not self._keys:
            caller = self._without_keys(scope, headers)
        elif signer := caller_by_link(scope, self._keys.values()):
            caller = signer
        else:
            key = scope["curvestress.key"] = self._key(self._keys, headers)
            caller = key.caller
        stores_nothing = scope["method"] in ("GET", "HEAD") or scope["path"] == "/v1/stress"
        if not (caller.can_write or stores_nothing):
            raise Refusal("forbidden", "This key has the read scope, which allows GET and /v1/stress. Use a write key.")
        self._spend(caller)
        return caller

    def _key(self, known: dict[str, keys.Key], headers: Headers) -> keys.Key:
        scheme, _, bearer = headers.get("authorization", "").partition(" ")
        secret = bearer.strip() if scheme.lower() == "bearer" else headers.get("x-api-key")
        if not secret:
            raise Refusal(
                "unauthorized", "Send an API key as `Authorization: Bearer KEY`. `curvestress keys create` makes one."
            )
        key = known.get(keys.digest(secret.encode("latin-1")))
        if key is None or key.revoked_at is not None:
            raise Refusal(
                "unauthorized", "The API key is unknown or revoked. Ask the service's operator for a new one."
            )
        return key

    def _without_keys(self, scope: Scope, headers: Headers) -> Caller:
        if not self._service.settings.allow_open:
            # A web page can make a local browser call loopback; Host and Origin give that away.
            hosts = [(scope.get("client") or [None])[0], _host_of("//" + headers.get("host", "localhost"))]
            if "origin" in headers:
                hosts.append(_host_of(headers["origin"]))
            if not all(map(is_loopback, hosts)):
                raise Refusal(
                    "forbidden",
                    "The service has no API keys, so it answers only calls from its own machine to localhost or "
                    "127.0.0.1. Create a key with `curvestress keys create`.",
                )
        return Caller()

    def _spend(self, caller: Caller) -> None:
        rate, now = self._service.settings.max_requests_per_second, time.monotonic()
        burst = max(rate * _BURST_SECONDS, 1)
        left, then = self._allowances.get(caller, (burst, now))
        left = min(burst, left + (now - then) * rate)
        if left < 1:
            raise Refusal(
                "too_many_requests",
                f"The key is over its limit of {rate:g} requests a second (CURVESTRESS_MAX_REQUESTS_PER_SECOND).",
                retry_after=math.ceil((1 - left) / rate),
            )
        self._allowances[caller] = left - 1, now
