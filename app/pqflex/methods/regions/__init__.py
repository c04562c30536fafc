"""Certified regions, as loops over `Problem.solve`. They know no physics."""
