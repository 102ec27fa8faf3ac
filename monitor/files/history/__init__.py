"""Reading prices, returns and forecasts by day."""
