"""What a sheet means: which kind of table it is, which column is which, and which rows belong together.

Each *kind* of table looks at a sheet and gives a *reading*. A reading has *clues*, from the columns' names and from
their values, whose points add up to its *fit*. It also has the columns that it would use, and its *doubts*: the
choices that only the caller can make. A sheet is used only if one reading is clearly best and has no doubt.

Read in this order:

- `reading.py`: those terms, and the interface of a kind.
- `choosing.py`: the choice between the readings.
- `claims.py`, `events.py` and `years.py`: the kinds that become a model. `not_taken.py`: those that are refused.
- `rows.py`: the rows in use, on their way to a model's lists. `claim_rows.py`, `event_rows.py` and `year_rows.py`
  join the rows of one claim or one event. `alternatives.py` and `parts.py` keep apart the rows that must never
  be added, and `suspicions.py` warns of rows that may not belong.

The kinds draw on `names.py` for what a header says, `columns.py` for what the values say, `amounts.py` for the
choice between columns of money, `spreads.py` for those of an event's spread, and `units.py`.
"""
