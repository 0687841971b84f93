"""The random-coefficient autoregression of Wang and Ghosh."""
