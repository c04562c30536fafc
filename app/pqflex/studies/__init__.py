"""Many steps: profiles, stored energy, local processes or Dask, and what a planner reads from them."""
