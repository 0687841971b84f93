"""TEMPORARY, until __init__.py stops importing it."""
