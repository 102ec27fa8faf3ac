"""Forecasts from the whole day: its opening gap, its range and its realized variance."""
