"""Regimes in a user's own model: an integer for each row, by a threshold, by breaks or by a Markov chain.

``log_likelihood[t, k]`` is the log density of row t under regime k, read from the user's graph. Given it, each kind of
regime is a `Chain` along some order of the rows, which one kernel sums over and draws from.
"""
