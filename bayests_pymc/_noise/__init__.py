"""The noise of any family: ``error[t] = sd[t] * sqrt(h[t]) * e[t]``, where ``sd`` is the law's own.

`tails` has the distributions of ``e``, `volatility` the recursions for ``h``, and `noise` joins one of each. Their
compiled halves are in `_kernels.noise`.
"""
