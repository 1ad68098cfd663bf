"""Which addresses a job may call back."""

import httpx

from app.settings import Settings


def refusal_of(address: str, settings: Settings) -> str | None:
    """Why this address may not be called, if it may not. It is read by the parser of the client that will call it."""
    try:
        url = httpx.URL(address)
        host = url.raw_host.decode()
    except (httpx.InvalidURL, UnicodeError) as error:
        return f"callback_url is not an address: {error}."
    port = url.port or {"http": 80, "https": 443}.get(url.scheme, 0)
    if url.scheme not in ("http", "https") or not host or not 0 < port < 2**16:
        return "callback_url must be an http or https address, such as https://risk.example.com/hook."
    if url.userinfo:
        return "callback_url may not hold a user or a password. Check the call's signature instead."
    name = f"[{host}]" if ":" in host else host
    listed = {one.strip().lower() for one in settings.callback_hosts.split(",")}
    if not listed & {host, name, f"{name}:{port}"}:
        return f"The service may not call {name}:{port}. Its operator lists the hosts in CURVESTRESS_CALLBACK_HOSTS."
    if settings.callback_secret is None:
        return "The service cannot sign a callback. Its operator must set CURVESTRESS_CALLBACK_SECRET."
    return None
