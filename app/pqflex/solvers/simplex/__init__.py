"""The dual simplex method, for systems of up to a few hundred blocks."""
