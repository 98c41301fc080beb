"""The one definition of a request and a result."""
