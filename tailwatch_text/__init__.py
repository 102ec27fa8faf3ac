"""Words and values as people type them. Every other package may use it, and it uses none."""
