"""The way of a request past the checks of access, to a route or to the sign-in form."""

from http import HTTPStatus
from importlib.resources import files
from urllib.parse import parse_qsl

from rfloc.dashboard.access import Access, Asker, is_from_another_site
from rfloc.dashboard.routes import RefusedError, Response, Routes

_FORM = (files("rfloc.dashboard") / "sign-in.html").read_text("utf-8")
_FORM_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'unsafe-inline'; form-action 'self'; base-uri 'none'; "
        "frame-ancestors 'none'"
    ),
    "Referrer-Policy": "same-origin",  # or the browser would hide the form's origin from us
}
_WRONG = "That is not a token of this site. Check it, and try again."


class Guard:
    def __init__(self, access: Access, routes: Routes) -> None:
        self._access, self._routes = access, routes

    def get(self, target: str, asker: Asker) -> Response:
        path, _, query_text = target.partition("?")
        query = dict(parse_qsl(query_text, keep_blank_values=path == "/"))
        self._check_host(asker)
        if self._access.has_tokens:
            if path == "/" and "token" in query:
                return self._sign_in(query["token"])
            if path == "/sign-in" or (path == "/" and not self._access.may_look(asker)):
                form = _FORM.replace("{wrong}", _WRONG if "wrong" in query else "").encode()
                media_type = "text/html; charset=utf-8"
                return Response(form, media_type, HTTPStatus.UNAUTHORIZED, _FORM_HEADERS)
        self._check_token(asker)
        return self._routes.get(path, query, self._access.why_not_calibrate(asker))

    def post(self, target: str, asker: Asker, body: bytes) -> Response:
        self._check_host(asker)
        if is_from_another_site(asker):
            raise RefusedError(HTTPStatus.FORBIDDEN, "another site's page sent this; use our own")
        if target == "/sign-in":
            return self._sign_in(dict(parse_qsl(body.decode(errors="replace"))).get("token", ""))
        self._check_token(asker)
        if why_not := self._access.why_not_calibrate(asker):
            raise RefusedError(HTTPStatus.FORBIDDEN, why_not)
        # No form can send this type, and no script of another site without our leave.
        if asker.headers.get_content_type() != "application/json":
            message = "the body is not marked as JSON; send Content-Type: application/json"
            raise RefusedError(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, message)
        return self._routes.post(target, body)

    def _sign_in(self, typed: str) -> Response:
        """Moving on keeps what was typed out of the address bar."""
        cookie = self._access.cookie_for(typed)
        headers = {"Set-Cookie": cookie} if cookie else {}
        headers["Location"] = "./" if cookie or not self._access.has_tokens else "sign-in?wrong=1"
        return Response(b"", "text/plain", HTTPStatus.SEE_OTHER, headers)

    def _check_host(self, asker: Asker) -> None:
        if not self._access.is_addressed_here(asker):
            message = "the Host header names another machine; use the IP address, or set a token"
            raise RefusedError(HTTPStatus.FORBIDDEN, message)

    def _check_token(self, asker: Asker) -> None:
        if not self._access.may_look(asker):
            message = "the token is missing or wrong; send the header Authorization: Bearer TOKEN"
            raise RefusedError(HTTPStatus.UNAUTHORIZED, message)
