"""The FastAPI application."""

from fastapi import FastAPI, Response
from fastapi.responses import FileResponse, HTMLResponse
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

import bigjump
from bigjump.reporting.templating import STYLE_SHEET, templates_of
from bigjump.schema.models.fitted import SEVERITY_FAMILIES
from bigjump_service import front_page
from bigjump_service.api import health, jobs, pages, previews
from bigjump_service.api.access import Gate
from bigjump_service.api.contract import contract
from bigjump_service.api.problems import MEDIA_TYPE, add_error_handlers, problem
from bigjump_service.examples import examples
from bigjump_worker.settings import Settings

_DESCRIPTION = """The probability that a sum of claims exceeds a threshold, however rare, and the risk measures built
on it. Post a request to `/v1/jobs` with `Prefer: wait=30`, and the reply usually holds the results. Check each
result's `verdict` before you use its `estimate`."""
_POLICY = "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
# Swagger UI starts from an inline script. The page holds no caller's text.
_DOCS_POLICY = f"{_POLICY}; script-src 'self' 'unsafe-inline'; style-src 'self' 'unsafe-inline'"


class _CommonHandling:
    """Safe headers on every reply, every error as a problem, and HEAD wherever there is GET."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        instead: list[Response] = []

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.setdefault("Content-Security-Policy", _DOCS_POLICY if scope["path"] == "/docs" else _POLICY)
                headers["X-Content-Type-Options"] = "nosniff"
                headers.setdefault("Cache-Control", "no-cache" if scope["path"].startswith("/static") else "no-store")
                if message["status"] >= 400 and headers.get("content-type") != MEDIA_TYPE:  # from a mounted file server
                    detail = (
                        "The Range header is not valid for this file."
                        if message["status"] in (400, 416)
                        else "Refused."
                    )
                    instead.append(problem(message["status"], detail))
                    headers.update(instead[0].headers)
            elif instead and message["type"] == "http.response.body":
                message = {**message, "body": b"" if message.get("more_body") else instead[0].body}
            await send(message)

        # The server drops the body, since its own scope still says HEAD.
        as_get = scope.get("method") == "HEAD" and not scope["path"].endswith("/events")
        await self._app({**scope, "method": "GET"} if as_get else scope, receive, send_with_headers)


def create_app(settings: Settings) -> FastAPI:
    """The routes find the store in `app.state.backend`, which the caller sets."""
    app = FastAPIOffline(
        title="bigjump",
        version=bigjump.__version__,
        description=_DESCRIPTION,
        redoc_url=None,
        redirect_slashes=False,
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
    )
    app.include_router(jobs.router)
    app.include_router(pages.router)
    app.include_router(previews.router)
    app.include_router(health.router)
    front_template = templates_of(front_page.__name__).get_template("front.html")

    @app.get("/static/style.css", include_in_schema=False)
    async def style_sheet() -> FileResponse:
        return FileResponse(STYLE_SHEET)

    app.mount("/static", StaticFiles(packages=[(front_page.__name__, "static")]))

    @app.get("/", include_in_schema=False)
    async def show_front_page() -> HTMLResponse:
        return HTMLResponse(front_template.render(examples=examples(), severity_families=SEVERITY_FAMILIES))

    add_error_handlers(app)
    app.add_middleware(Gate, settings=settings)
    app.add_middleware(_CommonHandling)
    app.openapi = lambda: contract(app)  # type: ignore[method-assign]
    return app
