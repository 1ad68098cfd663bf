"""Short-lived links to one report, for a browser, which cannot send a key.

A link is signed with the stored digest of the key that asked for it. So every API process can check it with no
shared setting, and it dies with that key.
"""

import hashlib
import hmac
import re
import time
from collections.abc import Iterable
from dataclasses import replace
from urllib.parse import parse_qsl, urlencode

from starlette.types import Scope

from app.errors import Refusal
from app.store.keys import Key
from app.store.records import Caller

PARAMETER = "signature"
LONGEST_SECONDS = 3_600
_CLOCK_SLACK = 60  # seconds between the host that signs and the one that checks

# By id alone: a name would follow later versions.
_REPORT = re.compile(r"/v1/[a-z-]+/[a-z]+_[0-9a-f]{24}/report")
_SIGNATURE = re.compile(r"(\w{1,40})\.([0-9]{1,12})\.([0-9a-f]{64})", re.ASCII)

Query = list[tuple[str, str]]


def _mark(key: Key, path: str, query: Query, expires: int) -> str:
    message = f"report link\n{expires}\n{path}?{urlencode(sorted(query))}"
    return hmac.new(key.digest.encode(), message.encode(), hashlib.sha256).hexdigest()


def signed(key: Key, path: str, query: Query, expires: int) -> Query:
    return [*query, (PARAMETER, f"{key.id}.{expires}.{_mark(key, path, query, expires)}")]


def caller_by_link(scope: Scope, keys: Iterable[Key]) -> Caller | None:
    """Who signed the request's URL, able only to read; None if it is no link to a report."""
    if scope["method"] != "GET" or not scope["query_string"] or not _REPORT.fullmatch(scope["path"]):
        return None
    query = parse_qsl(scope["query_string"].decode("latin-1"), keep_blank_values=True)
    signatures = [value for name, value in query if name == PARAMETER]
    if not signatures:
        return None
    parts = _SIGNATURE.fullmatch(signatures[0]) if len(signatures) == 1 else None
    key = next((key for key in keys if parts and key.id == parts[1] and key.revoked_at is None), None)
    rest = [pair for pair in query if pair[0] != PARAMETER]
    if not (parts and key and hmac.compare_digest(parts[3], _mark(key, scope["path"], rest, int(parts[2])))):
        raise Refusal("unauthorized", "The link was changed or cut short, or its key is revoked. Ask for a new one.")
    if not 0 < int(parts[2]) - time.time() <= LONGEST_SECONDS + _CLOCK_SLACK:
        raise Refusal("unauthorized", "The link has expired. Ask for a new one.")
    return replace(key.caller, can_write=False)
