"""The momentum threshold autoregression of Park, Oh and Shin."""
