"""The threshold VAR (Tsay 1998)."""
