# /// script
# requires-python = ">=3.12"
# dependencies = []
# ///
"""`aggregate`, which convolves by FFT, in release 0.30 or 2. A tuned grid has 2^log2 buckets, padded 2^padding times.

Tuned, a severity is not normalised, since that would move the mass beyond the grid on to it.
"""

import aggregate
import numpy as np
from grids import bucket_size, share_with_claims
from replies import serve

# Release 0.30's transforms take an exponential tilt, which may be None.
NO_TILT = (None,) if aggregate.__version__.startswith("0.") else ()


def mean_count(frequency):
    if frequency["family"] == "geometric":
        return share_with_claims(frequency) / frequency["p"]
    return frequency["n"] if frequency["family"] == "fixed" else frequency["mean"]


def severity_arguments(severity):
    name, shape = ("lomax", severity["shape"]) if severity["family"] == "lomax" else ("lognorm", severity["sigma"])
    layer = {"exp_attachment": 0, "exp_limit": severity["limit"]} if "limit" in severity else {}
    return {"sev_name": name, "sev_a": shape, "sev_scale": 1} | layer


def program(case):
    """The case in the package's own language."""
    frequency, claim = case["model"]["frequency"], severity_arguments(case["model"]["severity"])
    layer = f"{claim['exp_limit']} xs 0" if "exp_limit" in claim else ""
    severity = f"sev {claim['sev_name']} {claim['sev_a']}"
    return f"agg Case {mean_count(frequency)} claims {layer} {severity} {frequency['family']}"


def tail_of(case, points, masses):
    """The case's tail probability, from the total's masses. Half of a mass on the threshold counts as above it."""
    threshold = case["measure"]["threshold"]
    below = np.sum(masses[points < threshold]) + np.sum(masses[points == threshold]) / 2
    return {"estimate": float(1 - below) / share_with_claims(case["model"]["frequency"])}


def at_defaults(case):
    tail = aggregate.build(program(case)).sf(case["measure"]["threshold"])
    return {"estimate": float(tail) / share_with_claims(case["model"]["frequency"])}


def by_program(case, log2, padding):
    """The usual way: `build`, then `update`. Release 2 is told to start its grid at 0, as 0.30 does."""
    book = aggregate.build(program(case), update=False)
    origin = {} if NO_TILT else {"x_min": 0}
    book.update(log2=log2, bs=bucket_size(case, 2**log2), normalize=False, padding=padding, **origin)
    return tail_of(case, book.xs, book.agg_density)


def by_constructor(case, log2, padding):
    """The quickest way in which the package solves a model: no parsing, and no search for a grid."""
    frequency, claim = case["model"]["frequency"], severity_arguments(case["model"]["severity"])
    book = aggregate.Aggregate("Case", exp_en=mean_count(frequency), freq_name=frequency["family"], **claim)
    book.update_work(np.arange(2**log2) * bucket_size(case, 2**log2), normalize=False, padding=padding)
    return tail_of(case, book.xs, book.agg_density)


def by_parts(case, log2, padding):
    """The FFT method written here, on the package's distributions and transforms, with no moments and no checks."""
    frequency, size = case["model"]["frequency"], bucket_size(case, 2**log2)
    points = np.arange(2**log2) * size
    claim = aggregate.Severity(**severity_arguments(case["model"]["severity"]))
    masses = -np.diff(claim.sf(np.append(-np.inf, points + size / 2)))
    count = aggregate.Frequency(frequency["family"], 0, 0, False, np.nan)
    transform = count.freq_pgf(mean_count(frequency), aggregate.ft(masses, padding, *NO_TILT))
    return tail_of(case, points, aggregate.ift(transform, padding, *NO_TILT).real)


def allocation(lines, level, log2, reach):
    """The TVaR of lines A and B and their contributions, on a grid from 0 to `reach`."""
    book = aggregate.build(f"port P {lines}", update=False)
    book.update(log2=log2, bs=reach / 2**log2, normalize=False, padding=1)
    at_var = book.density_df.loc[book.q(level)]
    return [float(each) for each in (book.tvar(level), at_var["exgta_A"], at_var["exgta_B"])]


if __name__ == "__main__":
    serve("aggregate", [at_defaults, by_program, by_constructor, by_parts, allocation])
