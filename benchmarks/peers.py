"""aggregate (FFT), GEMAct and OpenTURNS (subset sampling) on the same cases, at their defaults and tuned."""

import itertools
import statistics
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple

from benchmarks import short, table
from benchmarks.sides import RELEASES, SideError, checkout, in_turns, median_seconds, on_one_core, peer, times_faster
from tests.truth.cases import CASES, PAPER

NAMES = [case["id"] for case in PAPER] + [
    "oprisk-capital",
    "oprisk-far",
    "many-claims",
    "policy-limit",
    "below-fft-floor",
]
RELATIVE_ERROR = 1e-6
FULL_GRID = {"log2": 16, "padding": 2}
# In order of cost: by the transform's length, and then by the points at which the severity is evaluated.
GRIDS = [
    {"log2": log2, "padding": padding}
    for log2, padding in sorted(itertools.product(range(10, 17), range(3)), key=lambda grid: (sum(grid), grid[0]))
]
# An error this many times that of the full grid counts as the same.
SAME_ERROR = 1.5


class Way(NamedTuple):
    """A way to run aggregate, as a function of `sides/with_aggregate.py`."""

    title: str
    function: str
    on_cheapest_grid: bool


TUNED = Way("Tuned: `Aggregate` and `update_work`, on each case's cheapest grid", "by_constructor", True)
WAYS = [
    Way("`build` and `update`, on 2^16 buckets padded four times", "by_program", False),
    TUNED,
    Way("An FFT written from its `Severity`, `Frequency` and `ft`, on that grid", "by_parts", True),
]


class Heat(NamedTuple):
    """One case's race. The lists have an item for each release of aggregate, and `faster` is against the quicker."""

    faster: float
    our_seconds: float
    their_seconds: list[float]
    our_error: float
    their_errors: list[float]


def request_of(case, tuned=True):
    settings = {"method": "lattice", "relative_error": RELATIVE_ERROR} if tuned else {}
    return {"model": case["model"], "measures": [case["measure"]], "seed": 1} | settings


def error_of(answer, case):
    return abs(answer["estimate"] / case["value"] - 1)


def cheapest_grid(aggregate, case):
    """The cheapest grid on which aggregate's real error is within what we are asked for, or as on its full grid.

    The search uses the true value and is not timed, so no user could tune it better. On most cases even the full grid
    falls short of what we are asked for, and aggregate is not charged for that.
    """

    def error_on(grid):
        return error_of(aggregate.call("by_parts", case=case, **grid).answer, case)

    enough = max(RELATIVE_ERROR, SAME_ERROR * error_on(FULL_GRID))
    return next(grid for grid in GRIDS if error_on(grid) <= enough)


def heat(ours, releases, case, function, grid):
    calls = [partial(side.call, function, case=case, **grid) for side in releases]
    own, *theirs = in_turns([partial(ours.call, "estimate", request=request_of(case)), *calls], repeats=5)
    [result] = own[0].answer
    assert result["verdict"] == "reliable"
    return Heat(
        faster=min(times_faster(own, replies) for replies in theirs),
        our_seconds=median_seconds(own),
        their_seconds=[median_seconds(replies) for replies in theirs],
        our_error=error_of(result, case),
        their_errors=[error_of(replies[0].answer, case) for replies in theirs],
    )


def heat_row(case, grid, found):
    milliseconds = (f"{1000 * seconds:.1f}" for seconds in (found.our_seconds, *found.their_seconds))
    errors = (short(error, 1) for error in (found.our_error, max(found.their_errors), case["value_error"]))
    buckets = f"2^{grid['log2']} × {2 ** grid['padding']}"
    return f"`{case['id']}`", f"{found.faster:.1f}", *milliseconds, buckets, *errors


def race():
    """The lattice against the faster release of aggregate, case by case, each from the request to the number."""
    cases = [CASES[name] for name in NAMES]
    with on_one_core(), ExitStack() as stack:
        ours = stack.enter_context(checkout())
        releases = [stack.enter_context(peer("aggregate", release)) for release in RELEASES["aggregate"]]
        grids = [cheapest_grid(releases[-1], case) for case in cases]
        heats = {
            way: [
                heat(ours, releases, case, way.function, grid if way.on_cheapest_grid else FULL_GRID)
                for case, grid in zip(cases, grids, strict=True)
            ]
            for way in WAYS
        }
    headings = ["Case", "Times faster", "Our ms", *(f"{side.name}, ms" for side in releases), "Its grid"]
    headings += ["Our error", "aggregate's", "The reference's own"]
    table("The lattice at 1e-6 against tuned aggregate", headings, map(heat_row, cases, grids, heats[TUNED]))
    ratios = {way: [found.faster for found in heats[way]] for way in WAYS}
    rows = ((way.title, f"{statistics.geometric_mean(each):.1f}×", f"{min(each):.1f}×") for way, each in ratios.items())
    table("Times faster than the faster release", ["How aggregate is run", "Geometric mean", "Least"], rows)


def cell(case, call):
    """A tool's real error and CPU time, and whether its interval holds the true value."""
    try:
        answer, seconds = call()
    except SideError as error:
        return f"fails ({error.args[0]})"
    if isinstance(answer, list):  # our results
        [answer] = answer
    if answer is None or answer["estimate"] is None:
        return "not run"
    mark = ""
    if interval := answer.get("interval"):
        slack = case["value"] * case["value_error"]
        mark = " ✓" if interval[0] - slack <= case["value"] <= interval[1] + slack else " ✗"
    return f"{short(error_of(answer, case), 1)}, {seconds:.3f} s{mark}"


def accuracy_row(ours, peers, tuned, name):
    case = CASES[name]
    calls = [partial(ours.call, "estimate", request=request_of(case, tuned))]
    for side in peers:
        if tuned and side.name.startswith("aggregate"):
            calls.append(partial(side.call, TUNED.function, case=case, **cheapest_grid(side, case)))
        else:
            calls.append(partial(side.call, "tuned" if tuned else "at_defaults", case=case))
    return f"`{name}`", short(case["value"], 1), *(cell(case, call) for call in calls)


def accuracy():
    with on_one_core(), ExitStack() as stack:
        ours = stack.enter_context(checkout())
        peers = [stack.enter_context(peer(package, each)) for package in RELEASES for each in RELEASES[package]]
        headings = ["Case", "True value", *(side.name for side in (ours, *peers))]
        for title, tuned in (("Peers at their defaults", False), ("Peers tuned", True)):
            row = partial(accuracy_row, ours, peers, tuned)
            row(NAMES[0])  # so that no tool's first call is timed
            table(title, headings, map(row, NAMES))


def report():
    race()
    accuracy()
