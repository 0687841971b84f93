"""Marginal likelihoods from posterior draws."""
