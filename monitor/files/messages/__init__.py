"""Reading ticks, trades, positions and the instrument master."""
