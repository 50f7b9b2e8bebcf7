"""A result as an engineer reads it: rounded numbers, tables and a page."""
