"""A job as people read it: words, tables and charts, for the service, the command and a notebook alike.

Everything here is drawn from a job's *document*, which is its JSON as the service sends it, and from its `Exhibits`.
Nothing here solves a lattice or fits a model. For a run in this process, `answers.py` makes the document, and
`jobs/tasks/exhibits.py` the exhibits.

- `report.py` with `templates/` and `charts/` is the HTML report, `spreadsheet.py` the CSV, and `terminal.py` the table.
- `wording.py` has measures and figures in words, `trade.py` has terms, `describing.py` has models, and
  `origins.py` has the files that they were read from.
"""
