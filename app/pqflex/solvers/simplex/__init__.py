"""The dual simplex method, which solves the linear model exactly."""
