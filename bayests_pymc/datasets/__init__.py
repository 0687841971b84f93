"""Series to try the models on."""

from bayests_pymc.datasets._bundled import nile, sunspots, us_macro, us_unemployment
from bayests_pymc.datasets._koop_potter import simulate_edtar
from bayests_pymc.datasets._kumar import simulate_spline_ar
from bayests_pymc.datasets._park_oh_shin import simulate_mtar
from bayests_pymc.datasets._wang_ghosh import simulate_rcar
from bayests_pymc.datasets._zhang_nieto import simulate_tar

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
