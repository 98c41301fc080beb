"""A program that runs the reader named by its first argument, with a limit on its memory."""

import runpy
import sys
from contextlib import suppress

MAX_MEMORY = 2 << 30
OUT_OF_MEMORY = 3
"""The exit status of a reader that needed more."""


def main() -> None:
    import resource

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(ValueError, OSError):  # macOS has no such limit
        resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY, MAX_MEMORY))
    del sys.argv[0]
    try:
        runpy.run_path(sys.argv[0], run_name="__main__")
    except MemoryError:
        sys.exit(OUT_OF_MEMORY)


if __name__ == "__main__":
    main()
