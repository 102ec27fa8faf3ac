"""The mathematics. Arrays in, arrays out: no file, clock, config or Kafka."""
