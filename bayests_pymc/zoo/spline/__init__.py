"""An AR(1) about a linear spline trend, with a test for a unit root (Kumar et al. 2020)."""
