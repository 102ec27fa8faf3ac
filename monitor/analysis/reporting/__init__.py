"""The evening report and the backtesting pack, from the archive."""
