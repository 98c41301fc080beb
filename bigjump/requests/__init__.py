"""The way in: from JSON, a dict or a file to a `Request` that some engine can answer, or to errors that say why not.

`request.py` has the request's fields, and `support.py` asks the engines whether they serve it. `reading.py` reads
JSON and words the errors. `files/` fills a request's lists from the columns of files.
"""
