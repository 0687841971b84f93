"""The Markov-switching autoregression (Hamilton 1989, with a switching intercept)."""
