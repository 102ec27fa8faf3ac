"""The use cases, with no terminal in them. Both the commands and `tailwatch` call these."""
