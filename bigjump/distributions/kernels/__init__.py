"""Compiled loops for the laws that need them."""
