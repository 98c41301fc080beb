"""A command loads only what it uses, and a server loads everything before its first request."""

import subprocess
import sys

import pytest
from pydantic import BaseModel

from bigjump.core.fields import Part
from tests.stack import ROOT, environment

RUN = """
import atexit, sys
from bigjump_service.cli import main

atexit.register(lambda: print(*sys.modules, file=sys.stderr))
main()
"""
SERVE = """
import json, sys
from pathlib import Path
import bigjump
from bigjump.jobs.warm_up import warm_up
from bigjump_worker.preloading import preload

warm_up()
preload()
loaded = set(sys.modules)
for path in Path("examples").glob("*.json"):
    bigjump.estimate(json.loads(path.read_text())).model_dump_json()
print(*(name for name in set(sys.modules) - loaded if name.startswith(("scipy", "numba"))))
"""
UNUSED_BY_A_SMALL_REQUEST = {
    *("celery", "fastapi", "redis", "uvicorn", "pydantic_settings"),
    *("chardet", "jinja2", "matplotlib"),
    *("scipy.integrate", "scipy.interpolate", "scipy.linalg", "scipy.optimize", "scipy.sparse", "scipy.stats"),
    "numba.np.linalg",  # stands for all that Numba imports in order to compile
}


class Base(Part):
    inherited: int
    """From the base."""
    replaced: int
    """Not passed on to a class that declares the field again."""


class Derived(Base):
    replaced: int
    added: int = 1
    """Over
    two lines."""


def python(*arguments):
    command = [sys.executable, "-c", *arguments]
    return subprocess.run(command, cwd=ROOT, env=environment(), capture_output=True, text=True, check=True)


def test_a_small_request_imports_no_heavy_module_that_it_does_not_use():
    def imported():
        return set(python(RUN, "run", "examples/five-claims.json").stderr.split())

    modules = imported()
    if "numba.np.linalg" in modules:  # that run may have had to fill the kernels' cache
        modules = imported()
    assert "bigjump.lattice.solver" in modules
    assert not modules & UNUSED_BY_A_SMALL_REQUEST


@pytest.mark.slow
def test_a_server_has_nothing_left_to_load_for_the_examples():
    assert python(SERVE).stdout.split() == []


def test_descriptions_are_those_that_pydantic_would_read_on_import():
    class Eager(BaseModel, use_attribute_docstrings=True):
        """The same fields as `Derived`."""

        inherited: int
        """From the base."""
        replaced: int
        added: int = 1
        """Over
        two lines."""

    assert Derived.model_json_schema()["properties"] == Eager.model_json_schema()["properties"]
