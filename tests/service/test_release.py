"""A program written against an earlier release finds all that it used."""

import inspect
import json

import pytest
import typer.main

import bigjump
from bigjump_service.api.app import create_app
from bigjump_service.cli import app
from bigjump_worker.settings import Settings
from tests.seeds import SEED
from tests.truth.cases import DATA

RELEASE = json.loads((DATA / "release-1.json").read_text())


def test_every_name_argument_and_flag_is_still_there():
    for name, arguments in RELEASE["arguments"].items():
        assert name in bigjump.__all__
        assert not arguments or set(arguments) <= set(inspect.signature(getattr(bigjump, name)).parameters), name
    commands = typer.main.get_command(app).commands
    for name, flags in RELEASE["flags"].items():
        assert set(flags) <= {flag for parameter in commands[name].params for flag in parameter.opts}


def test_every_route_and_field_is_still_there_and_no_request_needs_more():
    schema = create_app(Settings()).openapi()
    assert all(set(methods) <= set(schema["paths"][path]) for path, methods in RELEASE["routes"].items())
    for name, (fields, required) in RELEASE["fields"].items():
        now = schema["components"]["schemas"][name]
        assert set(fields) <= set(now.get("properties", ())), name
        needed, is_input = set(now.get("required", ())), now.get("additionalProperties") is False
        # A job has its request unless the caller asks for it to be left out.
        assert needed <= set(required) if is_input else needed >= set(required) - {"request"}, name


@pytest.mark.parametrize("run", RELEASE["runs"], ids=lambda run: run["request"].get("label", "discrete"))
def test_a_default_answer_fills_every_field_that_it_did(run):
    results = bigjump.estimate(run["request"] | {"seed": SEED}).model_dump(mode="json")["results"]
    for result, filled in zip(results, run["filled"], strict=True):
        for path in RELEASE["filled"][filled]:
            value = result
            for step in path.split("/")[1:]:
                value = value[int(step) if step.isdigit() else step]
            assert value is not None, path
