"""The ways to compute a region."""
