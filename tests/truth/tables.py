"""Tables of each kind, written under varied headers, with the lists that they really hold.

Some headers are ones that the reader cannot know, so that it must go by the values or ask.
"""

import csv
import io
import re
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from tests.truth.treaties import pick


class Table(NamedTuple):
    content: bytes
    request: dict
    """What a caller would send with it at first."""
    settled: dict
    """The request once every doubt is answered."""
    truth: dict
    """The model's kind and lists."""


def as_csv(columns, separator=","):
    """From columns by header."""
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([list(columns), *zip(*columns.values(), strict=True)])
    return text.getvalue().encode()


def _style(rng):
    """A way of spelling headers."""

    def words(name):
        return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).split()

    def snake(name):
        return "_".join(words(name)).lower()

    def camel(name):
        return "".join(word[0].upper() + word[1:] for word in words(name))

    return pick(rng, [str, str, str.upper, str.lower, snake, camel])


def _written(rng, columns, style):
    """With the columns, and perhaps the rows, in any order."""
    names = list(columns)
    shuffled = {style(names[index]): np.asarray(columns[names[index]]) for index in rng.permutation(len(names))}
    return as_csv({name: values.tolist() for name, values in shuffled.items()}, pick(rng, ",;\t"))


def _some(rng, choices, share=0.25):
    return {name: values for name, values in choices.items() if rng.random() < share}


def _money(rng, size, typical=10.0):
    return np.round(rng.lognormal(typical, 1.3, size), pick(rng, [0, 2])) + 1


_AMOUNTS = (
    "Amount|Loss|Incurred|Incurred to date|Total Incurred|Gross loss|Claim amount|Ultimate|Paid to date|Insured loss|"
    "Loss net of deductible|Current year incurred|Incurred at 12 months|Cost of claim|Amount (EUR)|Schadenbetrag|"
    "Montant du sinistre|Indemnity|Claim size|Korvaus|Settlement value|Annual loss|Loss above retention"
)
_DATES = "Date|Loss date|Date of loss|Accident date|Occurrence date|DOL|Schadendatum|Date de survenance|Vahinko"
_YEARS = "Year|Accident year|AY|Loss year|Jahr|UW year|Period"
_NUMBERS = "Claim|Claim no|Claim number|Claim ID|Claim ref|Ref|Schadennummer|File no"


def _beside_claims(rng, amounts, days):
    size = len(amounts)
    return {
        pick(rng, ["Expenses paid", "ALAE", "Legal fees", "Recoveries", "Salvage amount"]): np.round(amounts * 0.07, 2),
        pick(rng, ["Sum insured", "Policy limit", "Premium paid", "Deductible amount"]): _money(rng, size, 13),
        pick(rng, ["Rate", "FX rate", "Exchange rate"]): np.round(
            pick(rng, [1.15, 0.86, 0.0067]) * rng.uniform(0.95, 1.05, size), 6
        ),
        pick(rng, ["Report date", "Date paid", "Date closed"]): [
            day + timedelta(int(rng.integers(400))) for day in days
        ],
        pick(rng, ["Policy number", "Zip code"]): rng.integers(10_000, 99_999, size),
        pick(rng, ["Claimant age", "Days open"]): rng.integers(18, 90, size),
        pick(rng, ["Year built", "Model year"]): rng.integers(1950, 2010, size),
        pick(rng, ["Cause", "Loss type", "Status"]): rng.choice(["Fire", "Flood", "Theft"], size),
    }


def claims(rng):
    size, style = int(rng.integers(40, 90)), _style(rng)
    days = [date(2012, 1, 1) + timedelta(int(day)) for day in np.sort(rng.choice(3650, size, replace=False))]
    amounts, has_dates = _money(rng, size), rng.random() < 0.7
    amount, when = pick(rng, _AMOUNTS.split("|")), pick(rng, (_DATES if has_dates else _YEARS).split("|"))
    columns = {amount: amounts, when: days if has_dates else [day.year for day in days]}
    columns |= _some(rng, _beside_claims(rng, amounts, days))
    repeats = pick(rng, [None, None, "sum", "last"])
    if repeats or rng.random() < 0.5:
        numbers = 1000 + 7 * rng.permutation(size)
        columns[pick(rng, _NUMBERS.split("|"))] = pick(rng, [numbers, [f"C-{each}" for each in numbers]])
    if repeats:
        shares = [0.5, 0.25, 0.25] if repeats == "sum" else [0.5, 1.25, 1]
        columns = {name: np.repeat(values, 3) for name, values in columns.items()}
        columns[amount] = columns[amount] * np.tile(shares, size)
        if repeats == "last" and rng.random() < 0.7:
            columns[pick(rng, ["Age in months", "Development month", "Version"])] = np.tile([12, 24, 36], size)
            order = rng.permutation(3 * size)
            columns = {name: values[order] for name, values in columns.items()}
    request = {"source": {"repeats": repeats}}
    model = {"kind": "fitted", "amounts": {"column": style(amount)}, "dates": {"column": style(when)}}
    truth = {"kind": "fitted", "claims": sorted(zip([day.year for day in days], amounts, strict=True))}
    return Table(_written(rng, columns, style), request, request | {"model": model}, truth)


_EVENT_HEADERS = (
    ("EVENTID", "RATE", "PERSPVALUE", "STDDEVI", "STDDEVC", "STDDEV", "EXPVALUE"),
    ("EventId", "EventRate", "MeanLoss", "SDLossInd", "SDLossCor", "SDLoss", "MaxLoss"),
    ("Event ID", "Annual Rate", "Mean Loss (USD)", "StdDevI", "StdDevC", "Std Dev", "Exposure Value"),
    ("Event", "Frequency", "Gross Loss", "SDI", "SDC", "SD", "Exposure"),
)


def events(rng):
    size, style, parts = int(rng.integers(20, 60)), _style(rng), pick(rng, [1, 1, 2, 3])
    event, rate, mean, independent, correlated, total, exposure = pick(rng, _EVENT_HEADERS)
    rate = pick(rng, [rate, rate, rate, "Rate", "Freq", "Lambda", "Annual frequency", "Taajuus", "Annual probability"])
    mean = pick(rng, [mean, mean, "Loss", "Mean", "Net loss", "Ground up loss", "Vahinko"])
    rates, means = np.round(rng.uniform(1e-4, 0.01, size), 7), _money(rng, (size, parts), 12)
    columns = {rate: np.repeat(rates, parts), mean: means.ravel()}
    model = {"kind": "events", "rate": {"column": style(rate)}, "mean": {"column": style(mean)}}
    truth = {"kind": "events", "rate": rates, "mean": means.sum(axis=1), "standard_deviation": None}
    if parts > 1 or rng.random() < 0.7:
        columns[pick(rng, [event, event, "Event No", "Tapahtuma"])] = np.repeat(7000 + 7 * np.arange(size), parts)
    if parts > 1:
        columns[pick(rng, ["State", "LOB", "Coverage", "Alue"])] = np.tile(["FL", "GA", "TX"][:parts], size)
    if spread := pick(rng, [None, "parts", "total and correlated", "all three"]):
        own, shared = means * rng.uniform(0.2, 0.6, means.shape), means * 0.25
        written = {independent: own, correlated: shared, total: own + shared}
        del written[{"parts": total, "total and correlated": independent}.get(spread, total)]
        written |= {total: own + shared} if spread == "all three" else {}
        columns |= {name: values.ravel() for name, values in written.items()} | {exposure: 40 * means.ravel()}
        truth["standard_deviation"] = np.sqrt((own**2).sum(axis=1)) + shared.sum(axis=1)
        named = (
            {"column": style(total)} if total in written else {"column": style(independent), "plus": style(correlated)}
        )
        model |= {"standard_deviation": named, "exposure": {"column": style(exposure)}}
    if rng.random() < 0.2:
        columns[pick(rng, ["AAL", "Expected loss"])] = columns[rate] * columns[mean]
    if rng.random() < 0.25:  # Oasis's analytical means come first, with no spread
        rows = len(columns[rate])
        has_no_spread = (independent, correlated, total, exposure)
        changes = dict.fromkeys(has_no_spread, 0) | {mean: 0.9, "AAL": 0.9, "Expected loss": 0.9}
        columns = {
            name: np.append(values * changes[name] if name in changes else values, values)
            for name, values in columns.items()
        }
        columns |= {"SummaryId": [1] * 2 * rows, pick(rng, ["SampleType", "type"]): [1] * rows + [2] * rows}
    request = pick(rng, [{}, {}, {"model": {"years": 10}}, {"model": {"kind": "fitted", "years": 10}}])
    return Table(_written(rng, columns, style), request, {"model": model}, truth)


def years(rng):
    periods, style, samples = pick(rng, [200, 1000, 5000]), _style(rng), pick(rng, [1, 1, 3])
    count = int(periods * pick(rng, [0.1, 0.4])) if periods > 200 else pick(rng, [100, 500])
    of_event = np.sort(rng.integers(1, periods + 1, count))
    losses, parts = _money(rng, (count, samples), 12), pick(rng, [1, 1, 2])
    year = pick(
        rng, ["Year", "Period", "Sim", "Trial", "Iteration", "SimYear", "Simulation", "YearID", "PeriodId", "Kausi"]
    )
    loss = pick(rng, ["Loss", "Loss", "Gross Loss", "Event loss", "Net loss (USD)", "Amount", "Vahinko"])
    columns = {year: np.repeat(of_event, samples), loss: losses.ravel()}
    model = {"kind": "year_table", "year": {"column": style(year)}, "loss": {"column": style(loss)}, "years": periods}
    if samples > 1 or parts > 1 or rng.random() < 0.6:
        columns[pick(rng, ["EventId", "Event", "Event No"])] = np.repeat(5 * rng.permutation(count), samples)
    columns |= _some(rng, {"Day": np.repeat(rng.integers(1, 366, count), samples), "SummaryId": [1] * losses.size})
    has_weights = rng.random() < 0.4
    if has_weights:
        columns[pick(rng, ["PeriodWeight", "Weight", "Rate"])] = [1 / periods] * losses.size
    if samples > 1:
        sample = pick(rng, ["SampleId", "sidx"])
        columns[sample] = np.tile(np.arange(1, samples + 1), count)
        is_first = columns[sample] == 1
        means = {name: np.asarray(values)[is_first] for name, values in columns.items()}
        means |= {sample: [-1] * count, loss: losses.mean(axis=1)}
        columns = {name: np.append(values, means[name]) for name, values in columns.items()}
    if parts > 1:
        columns = {name: np.tile(values, 2) for name, values in columns.items()}
        columns[loss] = columns[loss] * np.repeat([0.25, 0.75], len(columns[loss]) // 2)
        columns[pick(rng, ["State", "Peril", "LOB"])] = np.repeat(["A", "B"], len(columns[loss]) // 2)
    given = pick(rng, [{"years": periods}, {"years": periods}, {"kind": "fitted", "years": periods}, {}])
    cells = sorted(
        (period, index, each) for period, row in zip(of_event, losses, strict=True) for index, each in enumerate(row)
    )
    truth = {"kind": "year_table", "events": cells, "years": periods, "samples": samples}
    return Table(_written(rng, columns, style), {"model": given}, {"model": model}, truth)
