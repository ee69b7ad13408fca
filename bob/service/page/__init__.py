"""Bob's page: one document with no data in it and no outside assets, and its own routes."""

import base64
import hashlib
import json
import time
from importlib.resources import files
from typing import Any

from fastapi import Request, Response
from fastapi.responses import HTMLResponse

from bob.service.entries import pair_entry
from bob.service.fleet import Fleet, Station
from bob.service.store import Store, TimeRange
from party.service.service import Service

_SCRIPTS = ("charts.js", "stations.js", "answers.js", "page.js")
_HISTORY = 500


def add_page(service: Service, store: Store, fleet: Fleet) -> None:
    """Add the page, and the routes that its script reads."""
    style = _read("style.css")
    script = "".join(map(_read, _SCRIPTS))
    document = _read("index.html").replace("/* style */", style).replace("/* script */", script)
    headers = {
        "Content-Security-Policy": (
            f"default-src 'none'; style-src {_hash(style)}; script-src {_hash(script)}; "
            "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
            "frame-ancestors 'none'"
        )
    }

    @service.app.get("/", include_in_schema=False)
    async def page(request: Request) -> Response:
        # A browser cannot add a token to a visit, so it gets the page, which asks for one.
        browser = "text/html" in request.headers.get("accept", "")
        if browser and not service.access.allows(request, "read"):
            return HTMLResponse(document, 401, headers | {"WWW-Authenticate": "Bearer"})
        service.access.require(request, "read")
        return HTMLResponse(document, headers=headers)

    @service.route("GET /page/history", "read", include_in_schema=False)
    def history(alice: str = "", bob: str = "", sender: str | None = None) -> Response:
        """Recent results, cut down to this pair of columns."""
        results, _ = store.page(TimeRange(sender=sender), _HISTORY)
        return _json([pair_entry(json.loads(text), alice, bob) for text in results])

    @service.route("GET /page/stations", "read", include_in_schema=False)
    def stations() -> Response:
        return _json([_line(station) for station in fleet.stations()])

    @service.route("GET /page/unanswered", "read", include_in_schema=False)
    def unanswered(sender: str = "") -> Response:
        return _json(fleet.unanswered(sender))


def _line(station: Station) -> dict[str, Any]:
    """Return a station's line in the overview. Her silence is timed by Bob's clock."""
    silent = None if station.heard is None else time.time() - station.heard
    latest = station.headline.line if station.headline else None
    return station.sender.model_dump() | {"silent": silent, "latest": latest}


def _json(value: object) -> Response:
    return Response(json.dumps(value), media_type="application/json")


def _read(name: str) -> str:
    return files(__name__).joinpath(name).read_text(encoding="utf-8")


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
