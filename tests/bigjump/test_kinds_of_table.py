"""Each kind of table, under varied headers, is either read rightly or refused with the cause."""

import numpy as np
import pytest

import bigjump
from bigjump.requests.files.filling import with_file
from tests.seeds import seeds
from tests.truth import tables


def assert_holds(model, truth):
    assert model.kind == truth["kind"]
    if model.kind == "fitted":
        found = sorted(zip((int(str(each)[:4]) for each in model.dates), model.amounts, strict=True))
        np.testing.assert_allclose(found, truth["claims"], rtol=1e-12)
    elif model.kind == "events":
        assert (model.standard_deviation is None) == (truth["standard_deviation"] is None)
        for name in ("rate", "mean", *["standard_deviation"] * bool(model.standard_deviation)):
            np.testing.assert_allclose(getattr(model, name), truth[name], rtol=1e-12)
    else:
        samples = np.array(model.sample or [1] * len(model.loss)) - 1
        found = sorted(zip(model.year, samples, model.loss, strict=True))
        np.testing.assert_allclose(found, truth["events"], rtol=1e-12)
        assert (model.years, model.samples or 1) == (truth["years"], truth["samples"])


def is_read(table):
    """Whether it is read at the first try. If not, the refusal must name a field whose setting mends it."""
    refusal = None
    try:
        request = with_file(table.request, table.content)
        if request.model.kind == table.request.get("model", {}).get("kind") != table.truth["kind"]:
            # The caller asked for the wrong kind, and no header shows that for sure.
            assert "table_in_doubt" in (request.source.warnings or {})
        else:
            assert_holds(request.model, table.truth)
    except bigjump.InvalidRequestError as error:
        refusal = str(error)
    assert refusal is None or any(f"'{field}'" in refusal for field in table.settled["model"]), refusal
    assert_holds(with_file(table.settled, table.content).model, table.truth)
    return refusal is None


@pytest.mark.parametrize("write", [tables.claims, tables.events, tables.years])
def test_a_table_is_read_rightly_or_refused_with_the_cause(write):
    read = []
    for seed in seeds(80):
        table = write(np.random.default_rng(seed))
        try:
            read.append(is_read(table))
        except (AssertionError, bigjump.InvalidRequestError) as fault:
            raise AssertionError(f"Seed {seed}, {table.request}: {table.content[:300]}") from fault
    # A reader that refused everything would pass the loop.
    assert sum(read) > len(read) / 4


def test_a_misreading_would_be_caught():
    table = tables.events(np.random.default_rng(seeds(1)[0]))
    with pytest.raises(AssertionError):
        is_read(table._replace(truth=table.truth | {"mean": 2 * table.truth["mean"]}))
