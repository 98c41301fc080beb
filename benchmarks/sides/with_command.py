"""The command line of the bigjump that is first on the path, as a whole process.

Linux counts a parent's resident memory in its child's peak, so the command is started from this small script.
"""

import os
import subprocess
import sys
import time

from replies import serve


def run(arguments):
    # -P keeps the current folder, which may hold another checkout, off the path.
    command = [sys.executable, "-P", "-m", "bigjump_service", *arguments]
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
    return {
        "output": output,
        "wall_seconds": time.perf_counter() - started,
        "cpu_seconds": usage.ru_utime + usage.ru_stime,
        "resident_bytes": 1024 * usage.ru_maxrss,
    }


if __name__ == "__main__":
    serve("bigjump", [run])
