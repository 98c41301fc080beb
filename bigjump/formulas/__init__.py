"""The engine for cases that have a closed form."""
