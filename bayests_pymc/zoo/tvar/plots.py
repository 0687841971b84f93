from . import process  # noqa: F401  # TEMPORARY: until factory.py imports process itself
