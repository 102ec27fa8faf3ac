"""Driving books: from files, and from Kafka."""
