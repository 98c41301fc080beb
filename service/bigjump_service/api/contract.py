"""The OpenAPI document, in a form that client generators read rightly."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi

from bigjump_service.api.problems import Problem

_HEADERS = {
    "Location": "The job's address.",
    "Retry-After": "Seconds to wait before asking again. With a job, it is sent only while that is unfinished.",
    "Preference-Applied": "`return=minimal`, if the request was left out.",
    "Cache-Control": "`no-store`.",
    "Content-Disposition": "The file's name.",
    "WWW-Authenticate": "The ways to send a key.",
}


def _header_names(operation: str, status: str, response: dict[str, Any]) -> list[str]:
    is_job = response.get("content", {}).get("application/json", {}).get("schema", {}).get("$ref", "").endswith("/Job")
    sent = {
        "Location": is_job and operation == "submit_job",
        "Retry-After": is_job or status in ("429", "503"),
        "Preference-Applied": is_job or (operation, status) == ("follow_job", "200"),
        "Cache-Control": True,
        "Content-Disposition": (operation, status) == ("get_results_csv", "200"),
        "WWW-Authenticate": status == "401",
    }
    return [name for name, is_sent in sent.items() if is_sent]


def _let_defaults_be_left_out(schema: dict[str, Any]) -> None:
    """openapi-typescript makes a field required if it has a default, or if it is a discriminator."""
    for name, field in schema["properties"].items():
        if name not in schema.get("required", ()) and (default := field.pop("default", None)) is not None:
            field["description"] = f"{field.get('description', '')} The default is {default}.".strip()
        for union in (field, field.get("items", {})):
            if "compound" in union.get("discriminator", {}).get("mapping", {}):
                del union["discriminator"]


def contract(app: FastAPI) -> dict[str, Any]:
    document = get_openapi(title=app.title, version=app.version, description=app.description, routes=app.routes)
    components = document["components"]
    problem = Problem.model_json_schema(ref_template="#/components/schemas/{model}", mode="serialization")
    components["schemas"] |= problem.pop("$defs") | {"Problem": problem}
    for schema in components["schemas"].values():
        if schema.get("additionalProperties") is False:  # a part of a request
            _let_defaults_be_left_out(schema)
    components["headers"] = {
        name: {"description": description, "schema": {"type": "string"}} for name, description in _HEADERS.items()
    }
    for operation in (operation for path in document["paths"].values() for operation in path.values()):
        for status, response in operation["responses"].items():
            names = _header_names(operation["operationId"], status, response)
            response["headers"] = {name: {"$ref": f"#/components/headers/{name}"} for name in names}
    components["securitySchemes"] = {
        "bearer": {"type": "http", "scheme": "bearer", "description": "An API key, if the service has any."},
        "basic": {"type": "http", "scheme": "basic", "description": "Any user name, with an API key as the password."},
    }
    document["security"] = [{}, {"bearer": []}, {"basic": []}]
    return document
