"""The compiled loops. They are plain functions of arrays and tables, and know no family."""
