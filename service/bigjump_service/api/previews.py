"""The route that looks at files before a job is made of them."""

from fastapi import APIRouter, Request

from bigjump.requests.files.previews import Preview, preview
from bigjump.requests.reading import invalid
from bigjump.tables.grid import FILE_TOO_LARGE
from bigjump_service.api.bodies import FORM, Form, from_form
from bigjump_service.api.problems import documented

router = APIRouter(tags=["files"])


def _preview(form: Form) -> Preview:
    if not form.files or not isinstance(form.request, dict):
        raise invalid("Send a form with the part 'file', as curl -F file=@claims.csv does.", "/file")
    return preview(form.request, form.files)


@router.post(
    "/v1/previews",
    response_description="What the files hold. Nothing is stored.",
    responses=documented(
        e401="The service has API keys, and none of them was sent.",
        e403="The Host or Origin is not allowed.",
        e413=FILE_TOO_LARGE,
        e422="A file cannot be read.",
    ),
    openapi_extra={"requestBody": {"required": True, "content": {"multipart/form-data": FORM}}},
)
async def preview_file(http: Request) -> Preview:
    """Each sheet's columns and first rows, the reading that a job would give it, and any doubts that would refuse one.

    Of a `request`, its `source` counts, and its `model` if that is to be read from one table.
    """
    return await from_form(http, _preview)
