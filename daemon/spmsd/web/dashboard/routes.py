"""The dashboard's files and data, by path."""

from spmsd.web.dashboard.panels import LiveData, Panels
from spmsd.web.pages import changing_route, json_route, page_routes
from spmsd.web.server import Route


def dashboard_routes(live: LiveData) -> dict[str, Route]:
    panels = Panels(live)
    return page_routes("index.html") | {
        "/api/overview": json_route(panels.overview),
        "/api/spectra": json_route(panels.spectra),
        "/api/particle": json_route(panels.particle),
        "/api/accept-baseline": changing_route(lambda query: live.answer(query | {"op": "accept_baseline"})),
    }
