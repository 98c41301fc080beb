"""Simulated claims, and the files that people would save them in."""

import csv
import gzip
import io
from datetime import date, timedelta

import numpy as np
import openpyxl

from tests.truth.lattice import frozen
from tests.truth.treaties import pick


def simulate_claims(rng, model, years):
    """A `fitted` model's lists, from a compound one with a Poisson or a negative binomial count."""
    count = model["frequency"]
    means = (
        rng.gamma(count["size"], count["mean"] / count["size"], years)
        if "size" in count
        else np.full(years, count["mean"])
    )
    dates = np.repeat(2025 - np.arange(years), rng.poisson(means))
    return {"kind": "fitted", "amounts": frozen(model["severity"]).rvs(len(dates), random_state=rng), "dates": dates}


def _amount_writer(rng):
    point, thousands = pick(rng, [(".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0"), (".", "'"), (",", " ")])
    form, minus = pick(rng, ["{}", "{}", "€ {}", "{} kr.", "${}", " {} ", "EUR {}"]), pick(rng, ["-{}", "({})", "{}-"])

    def write(amount):
        digits = f"{abs(amount):,.2f}".translate({ord(","): thousands, ord("."): point})
        return form.format(minus.format(digits) if amount < 0 else digits)

    return write


def _date_writer(rng):
    forms = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%d-%b-%y", "%B %d, %Y", "%Y%m%d", "%Y-%m-%dT09:30:00Z"]
    form = pick(rng, [*forms, "%d %b %Y 5:07 PM", "%Y", "%Y/%m/%d", None])
    return lambda day: day.strftime(form) if form else str((day - date(1899, 12, 30)).days)


def _sheet(rng, claims, write_date, write_amount):
    """With titles, blank rows, totals and an index, each or not."""
    header = [
        "Ref",
        pick(rng, ["Date", " date of loss ", "Schadendatum"]),
        "Town",
        pick(rng, ["Amount", "LOSS ", "Beløb"]),
    ]
    rows, has_subtotals, since = [header], rng.random() < 0.3, 0.0
    for index, (day, amount) in enumerate(claims):
        rows.append(
            [
                f"C{index}",
                write_date(day),
                pick(rng, ["Köln", "Århus, by", 'Le "Total" SA', "Oslo; Vest"]),
                write_amount(amount),
            ]
        )
        since += amount
        if has_subtotals and index % 9 == 8 and since > 0:
            rows, since = [*rows, [pick(rng, ["Subtotal", ""]), "", "", write_amount(round(since, 2))]], 0.0
        rows += [pick(rng, [[], [""] * 4])] * (rng.random() < 0.03)
    if rng.random() < 0.5:
        rows.append(
            [pick(rng, ["Total", "I alt", ""]), "", "", write_amount(round(sum(each for _, each in claims), 2))]
        )
    if rng.random() < 0.2:
        rows = [
            [str(index) if index and row[1:2] > [""] else "", *row] if row else row for index, row in enumerate(rows)
        ]
    titles = pick(
        rng, [[], [], [["Fire claims 2019–2024"], []], [["Report", "", "", ""], ["As at:", "31.12.2024"], []]]
    )
    return titles + rows + pick(rng, [[], [], [[], ["Source: our own records"]]])


def claims_file(rng):
    """Some bytes, and the years and the amounts that they hold."""
    size, start = int(rng.integers(20, 60)), date(int(rng.integers(1994, 2019)), 1, 1)
    amounts = np.round(rng.lognormal(9, 1.5, size) * np.where(rng.random(size) < 0.03, -0.01, 1), 2).tolist()
    claims = [
        (start + timedelta(int(days)), amount)
        for days, amount in zip(rng.integers(0, 2000, size), amounts, strict=True)
    ]
    if rng.random() < 0.12:
        book, out = openpyxl.Workbook(), io.BytesIO()
        for row in _sheet(rng, claims, str, float):
            book.active.append(
                [date.fromisoformat(each) if str(each)[4:5] == "-" and str(each)[7:8] == "-" else each for each in row]
            )
        book.save(out)
        raw = out.getvalue()
    else:
        text = io.StringIO()
        quoting = pick(rng, [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        writer = csv.writer(
            text, delimiter=pick(rng, ",;\t|"), lineterminator=pick(rng, ["\n", "\r\n", "\r"]), quoting=quoting
        )
        writer.writerows(_sheet(rng, claims, _date_writer(rng), _amount_writer(rng)))
        raw = text.getvalue().encode(pick(rng, ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le"]))
    return gzip.compress(raw) if rng.random() < 0.1 else raw, [day.year for day, _ in claims], amounts
