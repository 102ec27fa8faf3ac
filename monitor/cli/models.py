"""`tailwatch models`: the catalogue."""

from monitor.cli.output import Format, FormatOption, print_csv, print_json, say


def command(output: FormatOption = Format.table) -> None:
    """List the models and their options."""
    from models.catalogue import ALL, CATALOGUE, MGARCH28, entry_of
    from models.installed import installed

    entries = {name: entry_of(name) for name in [*CATALOGUE, *installed()]}
    options = {
        name: [
            {"name": o.name, "default": o.default, "values": o.allowed, "summary": o.summary}
            for o in entry.options
        ]
        for name, entry in entries.items()
    }
    if output is Format.json:
        models = [
            {"name": n, "summary": e.summary, "options": options[n]} for n, e in entries.items()
        ]
        print_json({"models": models, "sets": {"all": ALL, "mgarch28": MGARCH28}})
    elif output is Format.csv:
        rows = [
            [name, *row]
            for name, entry in entries.items()
            for row in (["", "", "", entry.summary], *(o.values() for o in options[name]))
        ]
        print_csv(rows, ["model", "option", "default", "values", "summary"])
    else:
        say("A spec is NAME or NAME:key=value,key=value, as in garch:vol=gjr,dist=t.")
        for name, entry in entries.items():
            say(f"\n{name}: {entry.summary}")
            for option in entry.options:
                default = f" (default {option.default})" if option.default else ""
                say(f"    {f'{option.name}={option.allowed}':<34}  {option.summary}{default}")
        say(
            f"\n`backtest --model` also takes `all`, which is {len(ALL)} specs that cover every "
            "model that runs\non closes, and `mgarch28`, the "
            f"{len(MGARCH28)} classic multivariate GARCH specs."
        )
