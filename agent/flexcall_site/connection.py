"""Speaking to the service.

Every write can be repeated safely, so each is retried through timeouts, restarts and 503s.
"""

import random
import ssl
import time
from collections.abc import Iterator
from typing import Any, Self

import httpx

_TRY_AGAIN = (429, 502, 503, 504)


class ApiError(Exception):
    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status
        """None if the server was never reached."""


class Connection:
    """A pool of connections to one server. Any number of clients can share it."""

    def __init__(self, url: str, *, timeout_seconds: float = 30.0, patience_seconds: float = 120.0) -> None:
        """Give each attempt ``timeout_seconds``, and go on trying for ``patience_seconds``."""
        try:
            base = httpx.URL(url.strip())
        except httpx.InvalidURL:
            base = httpx.URL()
        self._shown_url = url.partition("?")[0].rpartition("@")[2]  # what comes before an @ may be a password
        if base.scheme not in ("http", "https") or not base.host:
            raise ApiError(f"{self._shown_url!r} is not a URL such as http://127.0.0.1:8000")
        self.timeout_seconds, self.patience_seconds = timeout_seconds, patience_seconds
        self._http = httpx.Client(base_url=base, trust_env=base.host not in ("127.0.0.1", "localhost", "::1"))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    def request(self, method: str, path: str, token: str, body: Any = None, **query: Any) -> Any:
        """Return the JSON answer, or raise ``ApiError`` with the server's reason."""
        query = {name: value for name, value in query.items() if value is not None}
        timeout = httpx.Timeout(self.timeout_seconds, read=self.timeout_seconds + query.get("wait", 0))
        token = token.strip()  # one that was read from a file often ends in a newline
        if not (token and token.isascii() and token.isprintable()):
            raise ApiError("the token is empty, or holds a character that no token has")
        headers, deadline, pause_seconds = {"Authorization": f"Bearer {token}"}, None, 0.05
        while True:
            try:
                response = self._http.request(method, path, json=body, params=query, headers=headers, timeout=timeout)
            except httpx.TransportError as error:
                failure, asked = ApiError(f"cannot reach {self._shown_url}: {error}".replace(token, "***")), ""
                if _is_hopeless(error):
                    raise failure from None
            else:
                if response.status_code == 204:
                    return None
                if response.is_success and "json" in response.headers.get("content-type", ""):
                    return response.json()
                failure = ApiError(
                    f"{method} {path} got {response.status_code}: {_reason(response)}", response.status_code
                )
                if response.status_code not in _TRY_AGAIN:
                    raise failure
                asked = response.headers.get("retry-after", "")
            deadline = deadline or time.monotonic() + self.patience_seconds
            # The jitter keeps a fleet that lost the server together from coming back together.
            seconds = (int(asked) if asked.isdecimal() else 0) + pause_seconds * random.uniform(0.5, 1.0)
            if time.monotonic() + seconds > deadline:
                raise failure
            time.sleep(seconds)
            pause_seconds = min(2.0, 2 * pause_seconds)

    def every(self, path: str, token: str, **query: Any) -> Iterator[dict[str, Any]]:
        """Yield every item of a list, page after page."""
        cursor = None
        while True:
            page = self.request("GET", path, token, limit=1000, cursor=cursor, **query)
            yield from page["items"]
            if (cursor := page["next"]) is None:
                return


def _is_hopeless(error: BaseException | None) -> bool:
    """Return whether the same request must fail the same way: it is malformed, or the two ends cannot agree on TLS."""
    while error is not None:
        if isinstance(error, httpx.LocalProtocolError | httpx.UnsupportedProtocol | ssl.SSLCertVerificationError):
            return True
        if isinstance(error, ssl.SSLError) and error.reason in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE"):
            return True
        error = error.__cause__ or error.__context__
    return False


def _reason(response: httpx.Response) -> str:
    is_problem = response.headers.get("content-type") == "application/problem+json"
    return response.json()["detail"] if is_problem else "an answer that is not flexcall's"
