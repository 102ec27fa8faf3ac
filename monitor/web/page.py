"""The console's files. They hold no figures: its script reads those from the API."""

from importlib import resources

from aiohttp import web

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'"
)


class Page:
    """The files are read once, so a request's path never reaches the file system."""

    def __init__(self) -> None:
        self._files = {
            folder + file.name: (file.read_bytes(), kind)
            for folder in ("", "vendor/")
            for file in resources.files(__package__).joinpath("static", folder).iterdir()
            if (kind := _TYPES.get(file.name.rpartition(".")[2]))
        }

    async def file(self, request: web.Request) -> web.Response:
        found = self._files.get(request.match_info.get("name", "index.html"))
        if found is None:
            return web.Response(status=404, text="404: Not Found")
        body, kind = found
        headers = {"Content-Security-Policy": _POLICY, "Referrer-Policy": "no-referrer"}
        return web.Response(body=body, content_type=kind, charset="utf-8", headers=headers)
