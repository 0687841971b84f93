"""Bayesian nonlinear time-series models on PyMC."""
