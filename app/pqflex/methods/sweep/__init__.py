"""The corrected sweep: `Problem.solve` finds certified dispatches, on any network."""
