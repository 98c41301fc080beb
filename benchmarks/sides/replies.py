"""The loop that every side's script runs. It needs only the standard library."""

import json
import logging
import os
import sys
import time
import traceback
import warnings


def forget_results(package):
    """Empty every `functools` cache at the top level of a package's modules."""
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] == package:
            for each in list(vars(module).values()):
                if hasattr(type(each), "cache_clear"):
                    each.cache_clear()


def serve(package, functions, to_json=None):
    """Answer each line of standard input, which names a function and its arguments, with its result and CPU time.

    The package's caches are emptied before each call. `to_json` converts results that JSON cannot hold. Neither is
    timed.
    """
    by_name = {function.__name__: function for function in functions}
    # Whatever a tool prints must stay out of the replies.
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    logging.disable(logging.CRITICAL)
    warnings.simplefilter("ignore")  # such as those about infinite moments
    for line in sys.stdin:
        call = json.loads(line)
        forget_results(package)
        try:
            started = time.process_time()
            answer = by_name[call["function"]](**call["arguments"])
            reply = {"cpu_seconds": time.process_time() - started, "answer": answer}
        except Exception as error:
            reply = {"error": type(error).__name__, "traceback": traceback.format_exc()}
        print(json.dumps(reply, default=to_json), file=replies, flush=True)
