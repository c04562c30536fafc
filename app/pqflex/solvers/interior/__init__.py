"""The interior-point method, whose step costs time in proportion to the system's size."""
