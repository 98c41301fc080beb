"""A field's description, which is the docstring under it in its class.

Pydantic's `use_attribute_docstrings` reads the same docstrings, but parses every class's source on import, which takes
a fifth of a second. Here a module is read only when a JSON schema or an error message needs it.
"""

import ast
import inspect
import sys
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import Any


def _field_docstrings(definition: ast.ClassDef) -> Iterator[tuple[str, str]]:
    """The name and docstring of each field in a class's body that has one."""
    for statement, following in pairwise(definition.body):
        match statement, following:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(docstring))):
                yield name, inspect.cleandoc(docstring)


@cache
def _docstrings_in(module: str) -> dict[tuple[str, str], str]:
    """The docstrings of a module's fields, by the names of class and field. Empty if its source cannot be found."""
    try:
        source = inspect.getsource(sys.modules[module])
    except (KeyError, OSError, TypeError):
        return {}
    classes = [statement for statement in ast.parse(source).body if isinstance(statement, ast.ClassDef)]
    return {(each.name, field): docstring for each in classes for field, docstring in _field_docstrings(each)}


def description_of(model: type, field: str) -> str | None:
    """The docstring of a field, from the class that declares the field: `model` or the nearest of its bases."""
    for declaring in model.__mro__:
        if field in inspect.get_annotations(declaring):
            return _docstrings_in(declaring.__module__).get((declaring.__name__, field))
    return None


def describe_fields(schema: dict[str, Any], model: type) -> None:
    """Add each field's docstring to a class's JSON schema. This is for Pydantic's `json_schema_extra`."""
    for field, field_schema in schema.get("properties", {}).items():
        if description := description_of(model, field):
            field_schema["description"] = description
