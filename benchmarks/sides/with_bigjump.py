"""The bigjump that is first on the path: this checkout, or the release that it is compared with."""

import tracemalloc
from pathlib import Path

from replies import forget_results, serve

import bigjump

try:
    from bigjump.requests.files.filling import with_file
except ImportError:
    from bigjump.schema.files import with_file  # its place in the release


def estimate(request, file=None):
    """The request's results. A file is read from its bytes, as `bigjump fit` reads it."""
    if file is not None:
        request = with_file(request, Path(file).read_bytes(), Path(file).name)
    return bigjump.estimate(request).results


def peak_bytes(requests, file=None):
    """The process's peak resident memory so far, and the most that Python, NumPy and Numba hold for any request."""
    resident = 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    allocated = 0
    for request in requests:
        forget_results("bigjump")
        tracemalloc.start()
        estimate(request, file)
        allocated = max(allocated, tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    return {"resident": resident, "allocated": allocated}


def source_folder():
    return str(Path(bigjump.__file__).parent.parent)


if __name__ == "__main__":
    serve("bigjump", [estimate, peak_bytes, source_folder], to_json=lambda result: result.model_dump(mode="json"))
