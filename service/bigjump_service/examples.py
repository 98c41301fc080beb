"""The example requests, which the API docs and the front page offer."""

from functools import cache
from pathlib import Path


@cache
def examples() -> dict[str, str]:
    """The text of each, by name."""
    package = Path(__file__).parent
    folder = (
        package / "examples" if (package / "examples").is_dir() else package.parents[1] / "examples"
    )  # in a checkout
    return {path.stem: path.read_text(encoding="utf-8") for path in sorted(folder.glob("*.json"))}
