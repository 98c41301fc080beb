"""The measures of a year loss table. Each is counted from the table's years, so it has no numerical error.

Its real error is that the table is only so many years long, and its *parameter interval* shows that. Every interval
here comes from one idea. The *periods* are independent, so the mean of any figure of a period is bounded by Gaffke's
method: add one more period, as good or as bad as a period can be, and give all the periods random Dirichlet weights.
For a probability that is Clopper and Pearson's interval, and for a VaR it is the usual pair of order statistics. An
amount has no worst case, so the one more period is extrapolated from the table's tail.

- `bounds.py`: Gaffke's bounds on a mean.
- `ranked.py`: the years from the largest down, with the bounds on a probability and on a quantile.
- `unseen.py`: the period that is worse than any in the table.
- `measures.py`: each measure, with its interval.
- `results.py`: the way in. It adds the verdict, and the warnings for a measure at or beyond the table's end.
- `curves.py`: the exceedance curve, and the losses at a range of return periods.
"""
