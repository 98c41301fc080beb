"""Programs that parse a binary format in a process of their own, with limits on memory and time.

A small workbook or Parquet file can make its parser ask for gigabytes, or abort. So `process.py` starts `limited.py`,
which limits its own memory and then runs `workbook.py` or `parquet.py`. A reader takes the file on standard input, and
writes *messages* on standard output, each a line of JSON. `tables/opening.py` makes grids of them.

The three programs import nothing from bigjump, which would take longer to load than most files take to read.
"""
