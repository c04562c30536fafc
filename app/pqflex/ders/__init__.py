"""What each unit can do: capability polygons and chance-constrained caps."""
