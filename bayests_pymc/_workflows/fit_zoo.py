from .._analysis.fit_zoo import fit_zoo as fit_zoo  # TEMPORARY, until __init__.py imports it from there
