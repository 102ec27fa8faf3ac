"""Seeded faults on real Kafka. Whatever dies, the output must equal that of `replay`."""
