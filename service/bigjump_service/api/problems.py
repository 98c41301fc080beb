"""Every error as application/problem+json (RFC 9457)."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.routing import Match

from bigjump.requests.reading import FieldError, InvalidRequestError
from bigjump.schema.result import Output

MEDIA_TYPE = "application/problem+json"


class Fault(Output):
    """One fault in a request."""

    pointer: str
    """A JSON Pointer into the body, or /name for a query parameter or header. Empty for the body as a whole."""
    detail: str
    """What is wrong, and what is allowed."""


class Problem(Output):
    """An error."""

    type: str
    title: str
    status: int
    detail: str
    errors: tuple[Fault, ...]
    """On a 422, the faults. Otherwise empty."""


def problem(
    status: int, detail: str, headers: Mapping[str, str] | None = None, errors: Sequence[FieldError] = ()
) -> Response:
    body = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "detail": detail}
    return Response(json.dumps(body | {"errors": [asdict(error) for error in errors]}), status, headers, MEDIA_TYPE)


def documented(**descriptions: str) -> dict[int | str, dict[str, Any]]:
    """OpenAPI entries for errors, given as e404="..."."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {int(code[1:]): {"description": text, "content": content} for code, text in descriptions.items()}


def _invalid(errors: Sequence[FieldError]) -> Response:
    return problem(422, str(InvalidRequestError(errors)), errors=errors)


def _allowed_methods(request: Request) -> str:
    methods = ("GET", "POST", "DELETE")
    scopes = {method: {**request.scope, "method": method} for method in methods}
    routes = request.app.router.routes
    return ", ".join(m for m in methods if any(route.matches(scopes[m])[0] == Match.FULL for route in routes))


def add_error_handlers(app: FastAPI) -> None:
    @app.exception_handler(InvalidRequestError)
    async def invalid_body(_: Request, error: InvalidRequestError) -> Response:
        return _invalid(error.errors)

    @app.exception_handler(RequestValidationError)
    async def invalid_parameter(_: Request, error: RequestValidationError) -> Response:
        details = {f"/{fault['loc'][1]}": f"{fault['msg']}." for fault in reversed(error.errors())}
        if "/cursor" in details:
            details["/cursor"] = "A cursor must be the next_cursor of an earlier page."
        return _invalid([FieldError(*fault) for fault in details.items()])

    @app.exception_handler(HTTPException)
    async def refused(request: Request, error: HTTPException) -> Response:
        if error.status_code == 405:  # Starlette names only the first route's methods
            allowed = "GET" if request.scope["root_path"] else _allowed_methods(request)  # a mount serves files
            return problem(405, f"This path takes {allowed}.", {"Allow": allowed})
        return problem(error.status_code, error.detail, error.headers)

    @app.exception_handler(Exception)
    async def unexpected(_: Request, __: Exception) -> Response:
        return problem(500, "The service met an error of its own. Its log has the details.")
