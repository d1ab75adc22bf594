"""HTTP: who may ask what. Anyone who reaches the port may look; a change needs the token."""

import errno
import hmac
import ipaddress
import json
import re
import secrets
import socket
import socketserver
import sys
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

from npc._base.errors import InputError, NpcError
from npc._show.metrics import CONTENT_TYPE, exposition, of_testbed
from npc._web.api import CHANGES, VERSION, Api

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_FILES = {f"/{file.name}": file for file in Path(__file__).with_name("static").iterdir()}
_FILES["/"] = _FILES["/index.html"]
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "Referrer-Policy": "strict-origin",  # keeps the token out of Referer, and Origin in place
    "X-Content-Type-Options": "nosniff",
}
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([^:\[\]]+))(?::[0-9]+)?")
_LARGEST_BODY = 1 << 16


class _Refusal(Exception):
    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.status = status


class Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = 128

    def __init__(self, host: str, port: int, api: Api) -> None:
        self.api, self.token = api, secrets.token_urlsafe(16)
        self._name = host.lower().strip("[]")
        try:
            self.address_family, *_, address = socket.getaddrinfo(self._name, port, 0, socket.SOCK_STREAM)[0]
            super().__init__(address, _Handler)  # type: ignore[arg-type]
        except UnicodeError:
            raise InputError(f"{host!r} is not an address: give --web-host one of this machine's") from None
        except OSError as error:
            option = "--web-port" if error.errno in (errno.EADDRINUSE, errno.EACCES) else "--web-host"
            raise InputError(
                f"the dashboard cannot listen on {host!r}, port {port}: {error.strerror}; change {option}"
            ) from None
        self._address = ipaddress.ip_address(self.socket.getsockname()[0])

    @property
    def url(self) -> str:
        name = f"[{self._name}]" if ":" in self._name else self._name
        host = "localhost" if self._address.is_unspecified else name
        return f"http://{host}:{self.server_address[1]}/?token={self.token}"

    def answers_to(self, host: str) -> bool:
        """Another site can point its own name at us, but not an address. Forwarding may change the port."""
        match = _HOST.fullmatch(host.lower())
        if not match:
            return False
        name = match[1] or match[2]
        try:
            return ipaddress.ip_address(name).is_loopback or not self._address.is_loopback
        except ValueError:
            return name in ("localhost", self._name)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exc_info()[1], OSError):  # a client that left must not disturb the prompt
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = 10

    def do_GET(self) -> None:
        try:
            self._send(HTTPStatus.OK, *self._answer())
        except _Refusal as refusal:
            self._send(refusal.status, *_json({"error": str(refusal)}))
        except InputError as error:
            self._send(HTTPStatus.BAD_REQUEST, *_json({"error": str(error)}))
        except NpcError as error:
            self._send(HTTPStatus.SERVICE_UNAVAILABLE, *_json({"error": str(error)}))

    do_HEAD = do_POST = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        """The terminal belongs to the prompt."""

    def _answer(self) -> tuple[str, bytes]:
        body = self._body()
        self._check_origin()
        api, (path, _, query) = self.server.api, self.path.partition("?")
        name = path.removeprefix("/api/") if path.startswith("/api/") else ""
        if self.command == "POST":
            self._check_token()
            if name in CHANGES:
                return _json(api.change(name, body))
        elif path in _FILES:
            return f"{_TYPES[_FILES[path].suffix]}; charset=utf-8", _FILES[path].read_bytes()
        elif path == "/metrics":
            now = api.sampler.latest()
            return CONTENT_TYPE, exposition(
                of_testbed(now.status, now.roles, now.faults, now.events, now.age)
            )
        elif name in api.views:
            return _json(api.views[name](dict(parse_qsl(query))))
        if name in CHANGES or name in api.views:
            raise _Refusal(HTTPStatus.METHOD_NOT_ALLOWED, f"{path} does not take {self.command}")
        raise _Refusal(HTTPStatus.NOT_FOUND, "there is no such address: see docs/watching.md")

    def _body(self) -> bytes:
        length = self.headers.get("Content-Length", "0")
        if not re.fullmatch("[0-9]{1,9}", length) or "Transfer-Encoding" in self.headers:
            raise _Refusal(HTTPStatus.LENGTH_REQUIRED, "give the body's size in Content-Length")
        if int(length) > _LARGEST_BODY:
            raise _Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"a body has at most {_LARGEST_BODY} bytes")
        return self.rfile.read(int(length))

    def _check_origin(self) -> None:
        host = self.headers.get("Host", "")
        if not self.server.answers_to(host):
            raise _Refusal(HTTPStatus.FORBIDDEN, "unknown Host: use the address that npc printed")
        if self.headers.get("Origin", f"http://{host}").lower() != f"http://{host}".lower():
            raise _Refusal(HTTPStatus.FORBIDDEN, "requests from another Origin are refused")

    def _check_token(self) -> None:
        scheme, _, token = self.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not hmac.compare_digest(token.encode(), self.server.token.encode()):
            raise _Refusal(
                HTTPStatus.UNAUTHORIZED,
                "a change needs the token in the URL that npc printed, as `Authorization: Bearer TOKEN`",
            )

    def _send(self, status: HTTPStatus, content_type: str, body: bytes) -> None:
        self.send_response(status)
        headers = _HEADERS | {"Content-Type": content_type, "Content-Length": str(len(body))}
        if status == HTTPStatus.UNAUTHORIZED:
            headers["WWW-Authenticate"] = "Bearer"
        if status == HTTPStatus.METHOD_NOT_ALLOWED:
            headers["Allow"] = "GET, HEAD" if self.command == "POST" else "POST"
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)


def _json(answer: dict[str, Any]) -> tuple[str, bytes]:
    return "application/json", json.dumps({"version": VERSION, **answer}).encode() + b"\n"
