"""Series to try the models on."""

from ._bundled import nile, sunspots, us_macro, us_unemployment
from ._koop_potter import simulate_edtar
from ._kumar import simulate_spline_ar
from ._park_oh_shin import simulate_mtar
from ._wang_ghosh import simulate_rcar
from ._zhang_nieto import simulate_tar

__all__ = [
    "nile",
    "simulate_edtar",
    "simulate_mtar",
    "simulate_rcar",
    "simulate_spline_ar",
    "simulate_tar",
    "sunspots",
    "us_macro",
    "us_unemployment",
]
