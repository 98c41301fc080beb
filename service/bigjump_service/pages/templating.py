"""The page templates. Everything put into one is escaped."""

from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

STATIC = Path(__file__).parent / "static"
_ENVIRONMENT = Environment(
    loader=PackageLoader("bigjump_service.pages"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def template(name: str) -> Template:
    return _ENVIRONMENT.get_template(name)
