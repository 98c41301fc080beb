"""How often a simulated year loss table's parameter intervals hold the true values, and how long a large one takes."""

import argparse
from itertools import product

import numpy as np

import bigjump
from benchmarks import machine, peak_megabytes, seconds, table
from bigjump.requests.reading import validate
from bigjump_worker.submission import Submission
from tests.truth.year_tables import TRUTHS, estimates, simulate_table, true_values, within

LENGTHS, SAMPLES = (1000, 10_000), (1, 5)
VAR = {"kind": "var", "return_period": 200}
NAMES = ("VaR", "OEP VaR", "TVaR", "Mean", "Tail probability", "Layer", "Stop-loss", "Standard deviation")


def measures_of(truth):
    """In the order of NAMES. Thresholds are the true 1-in-100 loss, and a law with no variance has no deviation."""
    [threshold] = true_values(truth.model, [{"kind": "var", "return_period": 100}])
    above = {"kind": "stop_loss", "threshold": threshold}
    measures = [VAR, VAR | {"of": "largest_claim"}, VAR | {"kind": "tvar"}, {"kind": "mean"}]
    measures += [above | {"kind": "tail_probability"}, above | {"limit": threshold}, above]
    has_variance = bigjump.Compound(**truth.model).tail_index() > 2
    return [*measures, {"kind": "standard_deviation"}] if has_variance else measures


def trials(name, years, samples, tables):
    """Shape (2, tables, measures): whether each interval holds the true value, and its width over that value."""
    truth = TRUTHS[name]
    measures, rng = measures_of(truth), np.random.default_rng([list(TRUTHS).index(name), years, samples])
    values, found = true_values(truth.model, measures), []
    for _ in range(tables):
        results = estimates(simulate_table(rng, truth, years, samples), measures)
        lows, highs = np.array([result.parameter_interval for result in results], dtype=float).T
        found.append([list(map(within, results, values)), np.nan_to_num(highs - lows, nan=np.inf) / values])
    return np.array(found).swapaxes(0, 1)


def coverage(tables):
    """Print the two tables, and return the least share of the 1-in-200 VaR's intervals that held."""
    cases = {case: trials(*case, tables) for case in product(TRUTHS, LENGTHS, SAMPLES)}
    headings = ["Events", "Years", "Samples", *NAMES]

    def rows(cells_of):
        for (name, years, samples), found in cases.items():
            cells = cells_of(*found)
            yield name, f"{years:,}", samples, *cells, *["–"] * (len(NAMES) - len(cells))

    title = f"How often the 95% interval held, in {tables:,} tables each"
    table(title, headings, rows(lambda held, _: [f"{share:.1%}" for share in held.mean(axis=0)]))
    title = "The interval's median width over the true value"
    table(title, headings, rows(lambda _, widths: [f"{width:.2f}" for width in np.median(widths, axis=0)]))
    return min(held[:, 0].mean() for held, _ in cases.values())


def timing(rows, samples, labels):
    truth = TRUTHS["Lognormal(1.5), 2 a year"]
    model = simulate_table(np.random.default_rng(0), truth, rows // 2 // samples, samples)
    if labels == "text":
        model["year"] = np.char.add("Y", model["year"].astype(str))
    request = {"model": model, "measures": measures_of(truth)}
    stored = Submission.of(validate(request)).request

    def in_library():
        bigjump.estimate(request).model_dump_json()

    steps = (
        in_library,
        lambda: Submission.of(validate(request)),
        lambda: bigjump.estimate(bigjump.Request.model_validate_json(stored)),
    )
    times = [f"{min(seconds(step) for _ in range(3)):.2f}" for step in steps]
    return f"{rows:,}", samples, labels, *times, peak_megabytes(in_library)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=400, help="how many to simulate of each kind; 0 for none")
    options = parser.parse_args()
    headings = ["Rows", "Samples", "Labels", "Library with echo, s", "Storing, s", "Worker, s", "Library's peak, MB"]
    shapes = product([(1, "numbers"), (10, "numbers"), (1, "text")], (100_000, 1_000_000))
    table(f"Eight measures, on {machine()}", headings, (timing(rows, *shape) for shape, rows in shapes))
    if options.tables and (least := coverage(options.tables)) < 0.93:
        raise SystemExit(f"The 1-in-200 loss was held only {least:.1%} of the time.")
