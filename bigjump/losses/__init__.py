"""What a model compiles to, and what a measure asks of it. The engines work on these, and never see a model.

A *loss* is the random variable S = payout(T). T is the loss before the terms on the year, and the `Payout` is those
terms. The kinds of loss differ in how T is made:

- `base.py`: the interface, `Loss`; and `SumLoss`, whose T is a `Total`.
- `random_sum.py`: a `RandomSum` of like claims, and the `Total` of several independent ones, which are its *parts*.
- `compound.py`: one random sum, either of a year's claims or of ladder heights.
- `years.py`: one of the simulated years of a year loss table.
- `lines.py`: named lines, which are independent, pooled, comonotonic or joined by a copula.
- `deficit.py`: the largest deficit up to a horizon.
- `surplus.py`: the capital that a surplus needs over some years.

`tabulated.py` is for a loss that is itself one term of a larger loss, and so needs a table of its distribution.
`target.py` restates a measure as a `Question` about T.

Nothing here solves a lattice or draws a sample.
"""
