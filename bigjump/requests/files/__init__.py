"""A request whose lists are the columns of files. Read it in this order:

- `filling.py`: the way in. It puts each column's values in the place of its name.
- `table_model.py`: one model from one sheet, with every doubt about it. `bigjump/tables/meaning/` does the judging.
- `uploads.py`: the files of one request, and finding a column's sheet among them.
- `recording.py`: what the job says of where its lists came from.
- `previews.py`: the same reading, before a job is made.
- `read_table.py`: a file's columns as arrays, for the library's users.
"""
