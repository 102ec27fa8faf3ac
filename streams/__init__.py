"""The transport: messages, topics, agents, watermarks and checkpoints. Knows no risk."""
