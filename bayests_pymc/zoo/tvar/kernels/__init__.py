"""The vector core: compiled code for several series at once."""
