"""`tailwatch schema`: the desk file's keys, for an editor."""

from monitor.cli.output import print_json


def command() -> None:
    """Print the desk file's JSON Schema, for an editor to complete and check its keys."""
    from monitor.desk.schema import desk_schema

    print_json(desk_schema())
