"""Telling a table's rows from its totals, units and notes."""

import pytest

from tests.files import read


def in_groups(label, above=False):
    groups = {2019: [110, 250, 370], 2020: [130, 290, 510]}
    rows = [[*(f"{year},C{each},{each}" for each in own), f"{year},{label},{sum(own)}"] for year, own in groups.items()]
    return "Year,Claim,Amount\n" + "".join(
        f"{row}\n" for own in rows for row in (own[-1:] + own[:-1] if above else own)
    )


SIX = "".join(f"{2019 + n // 3},{each}\n" for n, each in enumerate([110, 250, 370, 130, 290, 510]))


@pytest.mark.parametrize(
    "text",
    [
        *(in_groups(label) for label in ("Subtotal", "Total", "Total 2015", "All claims", "", "NULL")),
        in_groups("", above=True),
        in_groups("", above=True) + ",,1660\n",
        f"Claim,Amount\n{SIX.replace('20', 'C')}\nAverage,276.67\nMax,510\nCount,6\n",
        f"Year,Amount\n{SIX}\nSummary by year\n2019,730\n2020,930\n",
        "When Amount\n------- ------\n" + SIX.replace(",", "-01-17 00:00:00.000  "),
        "Claim,AY,2019,Amount\n" + "".join(f"C{n},{row[:4]},1.5,{row[5:]}\n" for n, row in enumerate(SIX.split())),
    ],
)
def test_subtotals_and_summaries_are_not_claims(text):
    assert read(text)["Amount"].tolist() == [110, 250, 370, 130, 290, 510]
