"""Severities and frequencies: their fields and their formulas."""
