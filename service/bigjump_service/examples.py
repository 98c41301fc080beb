"""The example requests, which the API docs and the front page offer."""

from functools import cache
from pathlib import Path


@cache
def examples() -> dict[str, str]:
    """The text of each, by name."""
    installed, in_checkout = (Path(__file__).parents[up] / "examples" for up in (0, 2))
    folder = installed if installed.is_dir() else in_checkout
    return {path.stem: path.read_text(encoding="utf-8") for path in sorted(folder.glob("*.json"))}
