"""Our packages have common names, and a user's own module of such a name comes first."""

from importlib.util import find_spec
from pathlib import Path


def refuse_hidden_packages() -> None:
    for name in ("models", "monitor", "streams"):
        spec, ours = find_spec(name), Path(__file__).parents[1] / name / "__init__.py"
        if spec and spec.origin and Path(spec.origin).resolve() != ours.resolve():
            raise ImportError(
                f"{spec.origin} hides Tailwatch's own package {name!r}: rename it, or keep its "
                "folder off sys.path",
                name=name,
                path=spec.origin,
            )
