"""The compiled code of the Markov-switching autoregression."""
