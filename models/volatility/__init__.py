"""One series at a time: means, variance recursions and innovation laws."""
