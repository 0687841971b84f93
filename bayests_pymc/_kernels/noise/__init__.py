"""The kernels of the noise, which alone look inside a state's ``noise``.

Each simpler noise is a special case of the richest. The Student-t has no skew, and the normal is a Student-t whose
``nu`` is infinite. GARCH is a GJR in which falls and rises count alike, and a constant variance is a GARCH with no
persistence. So one compiled kernel serves them all.
"""

import math

NU, SKEW, PERSISTENCE, ARCH_SHARE, FALL_SHARE = range(5)
"""The places of the parameters in a state's ``noise``."""

PLAIN = (math.inf, 0.0, 0.0, 0.0, 0.5)
"""Their values under normal noise of constant variance, which they keep in a model that lacks them."""
