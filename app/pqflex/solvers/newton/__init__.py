"""The linear program of one round of the corrected sweep, and its solver."""
