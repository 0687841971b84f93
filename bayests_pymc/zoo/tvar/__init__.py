"""The threshold VAR (Tsay 1998), and in `vecm` threshold cointegration, which runs on the same kernels."""
