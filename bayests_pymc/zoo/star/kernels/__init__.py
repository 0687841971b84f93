"""The compiled code of the smooth-transition autoregression."""
