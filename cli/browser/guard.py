"""What keeps the app to one person. Any page in their browser can send requests to this machine."""

import secrets
from collections.abc import Awaitable, Callable, MutableMapping
from typing import Any

Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
Application = Callable[[Message, Receive, Send], Awaitable[None]]

LARGEST_UPLOAD = 50_000_000
TOO_LARGE = f"The app takes files of up to {LARGEST_UPLOAD // 10**6} MB. Use the command for more."
HEADERS = {
    b"content-security-policy": b"default-src 'self'; img-src 'self' data:; "
    b"style-src 'self' 'unsafe-inline'; frame-ancestors 'self'; form-action 'none'",
    b"referrer-policy": b"same-origin",
    b"x-content-type-options": b"nosniff",
    b"cache-control": b"no-store",
}


class Guard:
    """Pass on only the requests for /TOKEN/... that name this server as their host and origin.

    The token is in the path and not in a cookie, which other ports of this machine would be sent.
    """

    def __init__(self, inner: Application, port: int, token: str) -> None:
        self.inner = inner
        self.hosts = {f"{name}:{port}".encode() for name in ("127.0.0.1", "localhost")}
        self.root = f"/{token}"

    def allows(self, scope: Message) -> bool:
        """Whether a request may go on."""
        headers = dict(scope["headers"])
        host = headers.get(b"host", b"")
        # A browser always names the origin of a socket or an upload.
        may_omit = scope["type"] == "http" and scope["method"] in ("GET", "HEAD")
        own = b"http://" + host
        given = scope["path"][: len(self.root) + 1].encode(errors="replace")
        return (
            host in self.hosts
            and headers.get(b"origin", own if may_omit else b"") == own
            and secrets.compare_digest(given, f"{self.root}/".encode())
        )

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self.inner(scope, receive, send)
        if not self.allows(scope):
            if scope["type"] == "websocket":
                return await send({"type": "websocket.close"})
            return await _refuse(send, 403, "Open the whole address that goldless printed.")
        headers = dict(scope["headers"])
        if b"transfer-encoding" in headers:  # Its length could not be checked beforehand.
            return await _refuse(send, 411, "An upload must state its length.")
        if int(headers.get(b"content-length", 0)) > LARGEST_UPLOAD:
            while (await receive()).get("more_body"):  # Or the browser would not read the answer.
                pass
            return await _refuse(send, 413, TOO_LARGE)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                others = [pair for pair in message.get("headers", ()) if pair[0] not in HEADERS]
                message["headers"] = [*others, *HEADERS.items()]
            await send(message)

        return await self.inner({**scope, "root_path": self.root}, receive, send_with_headers)


async def _refuse(send: Send, status: int, text: str) -> None:
    headers = [(b"content-type", b"text/plain; charset=utf-8"), *HEADERS.items()]
    await send({"type": "http.response.start", "status": status, "headers": headers})
    await send({"type": "http.response.body", "body": text.encode()})
