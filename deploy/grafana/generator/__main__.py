from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from deploy.grafana.generator import desk, pipeline, validation

FOLDER = Path(__file__).parent.parent / "dashboards"


def rendered() -> dict[str, str]:
    """Each dashboard's JSON, by the name of its file."""
    encoder = JSONEncoder(sort_keys=True, indent=1)
    boards = (module.dashboard() for module in (desk, validation, pipeline))
    return {f"{board.uid}.json": encoder.encode(board) + "\n" for board in boards}


if __name__ == "__main__":
    for name, text in rendered().items():
        (FOLDER / name).write_text(text)
