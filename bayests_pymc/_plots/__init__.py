"""One plot a file, each `plot_x(fit, *, ..., model=None, name=None, ax=None)`, returning its Axes."""
