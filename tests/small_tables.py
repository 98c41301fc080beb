"""Small tables that tests vary, and the reading of them into a request."""

import numpy as np
import pytest

import bigjump
from bigjump.requests.files.filling import with_file
from tests.truth.tables import as_csv

SIZE = 30
AMOUNTS = np.round(1000 * 1.2 ** (np.arange(SIZE) * 7 % SIZE), 2)
DATES = [f"{2015 + n % 6}-0{1 + n % 9}-{13 + n % 15}" for n in range(SIZE)]
RATES = np.round(0.0003 * (1 + np.arange(SIZE) * 11 % SIZE), 6)
MEAN = {"measures": [{"kind": "mean"}]}


def read(content, **request):
    content = as_csv(content) if isinstance(content, dict) else content.encode()
    return with_file(request, content, "book.csv")


def refusal(content, **request):
    with pytest.raises(bigjump.InvalidRequestError) as refused:
        read(content, **request)
    return str(refused.value)


def warnings_of(request):
    return request.source.warnings or {}


def snapshots(**more):
    """Each claim at three ages, the latest first."""
    columns = {"Claim no": np.repeat(np.arange(SIZE) * 3, 3), "Loss date": np.repeat(DATES, 3)}
    return columns | {"Incurred": np.outer(AMOUNTS, [1, 0.5, 0.25]).ravel()} | more


def sample_table(weight="0.100000", **changes):
    """Ten periods with three samples, of which the second has no loss. Period 4 has two events."""
    columns = {"Period": [4, 4, 4, 4, 9, 9], "PeriodWeight": [weight] * 6, "EventId": [1, 1, 1, 2, 3, 3]}
    columns |= {"SampleId": [-1, 1, 3, 3, -1, 1], "Loss": [70, 60, 90, 30, 25, 120]} | changes
    return {name: values for name, values in columns.items() if weight or name != "PeriodWeight"}
