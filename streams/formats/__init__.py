"""The encodings of messages on other systems' topics, and the registry of their schemas."""
