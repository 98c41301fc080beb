"""The HTTP service, its pages and the command line. Nothing here is a public Python API."""
