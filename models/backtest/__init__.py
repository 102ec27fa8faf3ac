"""Rolling forecasts, their statistical tests, losses and ranking."""
