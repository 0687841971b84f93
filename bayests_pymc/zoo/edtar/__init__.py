"""The endogenous-delay threshold autoregression of Koop and Potter (2000)."""
