"""The recommended model: the mean of a copula forecast and of the portfolio's filtered history."""
