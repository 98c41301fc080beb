"""Reading a table of claims or events from a file as people save it. What is ambiguous is refused, never guessed.

A file becomes an answer's input in four steps. Start at `opening.py` and `sheet.py`.

1. `opening.py` makes a *grid* of cells for each of a file's sheets. It uses `archives.py`, then `decoding.py` and
   `text.py` for a text file, or `readers/` for a workbook or a Parquet file. `grid.py` has the limits.
2. `layout.py` finds a grid's header. `skipping.py` finds the rows under it that are not data, with `units.py` and
   `totals.py`. What is left is a `Sheet`.
3. A sheet's `column.py` reads its cells on demand as `numbers.py`, `dates.py` or `labels.py`. `blanks.py` says which
   cells hold no value, and `faults.py` which others may be skipped.
4. `meaning/` decides what the table is, and which column is which.

`source.py` has the settings by which a caller settles a doubt.
"""
