"""What every model is given: returns, portfolios, options, and the error that it raises."""
