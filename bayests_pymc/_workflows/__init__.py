"""Work that takes several fits: the whole zoo on one series, many series, and backtests."""
