"""Risk, stress, limits and incidents, and whether they can be trusted."""
