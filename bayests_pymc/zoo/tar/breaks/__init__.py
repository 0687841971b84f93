"""Change points: a threshold autoregression whose threshold variable is time."""
