"""The linear ARIMA model (Box and Jenkins 1970), which every nonlinear family must beat."""
