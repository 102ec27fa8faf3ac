"""The `tailwatch` command, one subcommand a file."""
