"""A map that Bokeh draws within the page, and what `map.js` needs to label it, search it and explain it."""

import json
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
from bokeh import plotting
from bokeh.core.types import ID
from bokeh.embed import json_item
from bokeh.models import ColumnDataSource, WheelZoomTool
from bokeh.models.annotations import ScaleBar
from bokeh.models.annotations.legends import Legend
from bokeh.resources import Resources

from dtdd.core._text import printable
from dtdd.geometry._outliers import is_in_view
from dtdd.model.network._network import Network
from dtdd.report.figures._map import footprints_of, gaps_of
from dtdd.report.figures._style import NO_DATA

_SELECTED = "#d6219c"
_BACKGROUND = ("buildings", "no map data")
_BARE = {"background_fill_alpha": 0.0, "border_line_color": None, "margin": 0}  # So that a scale bar hides nothing.
Details = Mapping[str, str]


class ColourKey(NamedTuple):
    """One colour key beside the map."""

    title: str
    entries: Sequence[tuple[str, str]]  # A colour, and what it means.


class MapPlace(NamedTuple):
    """A site or a UE on the map."""

    id: str
    at_m: Sequence[float]
    details: Details  # What its tooltip shows.
    parent: str | None = None
    is_station: bool = False  # It is labelled, and others may depend on it.
    notes: Sequence[str] = ()  # Sentences that are shown once it is selected.


class MapLine(NamedTuple):
    """A link on the map."""

    points_m: Sequence[Sequence[float]]
    details: Details
    child: str | None = None  # The node whose link to its parent this is.


class StreetMap(NamedTuple):
    """What a page needs to show a map: its scripts, the data that they read, and the keys."""

    scripts: Sequence[str]
    data: Any
    keys: Sequence[ColourKey]


def _as_text(details: Details) -> list[list[str]]:
    return [[label, printable(text, 200)] for label, text in details.items()]


def _axes_of(points_m: Sequence[Sequence[float]]) -> list[list[float]]:
    return [[round(float(point[axis]), 2) for point in points_m] for axis in (0, 1)]


def _renumbered(value: Any, names: dict[str, str]) -> Any:
    """Bokeh numbers its objects for the whole process, and a page should not depend on what came before."""
    if isinstance(value, list):
        return [_renumbered(item, names) for item in value]
    if not isinstance(value, dict):
        return value
    return {
        key: names.setdefault(item, f"p{len(names)}") if key in ("id", "root_id") else _renumbered(item, names)
        for key, item in value.items()
    }


class MapLayers:
    """Layers are added from the bottom up. Each has a name, by which the legend hides it."""

    def __init__(self) -> None:
        new_figure: Any = plotting.figure  # Bokeh's own types lack many of its properties.
        self._plot = new_figure(
            tools="pan,box_zoom,zoom_in,zoom_out,reset", match_aspect=True, sizing_mode="stretch_both",
            toolbar_location="above", name="map",
        )  # fmt: skip
        wheel = WheelZoomTool(zoom_on_axis=False)
        self._plot.add_tools(wheel)
        self._plot.toolbar.update(active_scroll=wheel, logo=None)
        self._plot.grid.visible = False
        self._plot.axis.visible = False
        self._plot.x_range.range_padding = 0.06
        self._plot.y_range.range_padding = 0.06
        self._layers: dict[str, Any] = {}
        self._places: list[tuple[str, MapPlace]] = []
        self._lines: list[tuple[str, MapLine]] = []

    def _add(self, name: str, glyph: str, data: Mapping[str, Any], **style: Any) -> None:
        self._layers[name] = getattr(self._plot, glyph)(source=ColumnDataSource(dict(data)), name=name, **style)

    def surroundings(self, network: Network) -> None:
        """Add the gaps in a network's maps, and its buildings."""
        for name, outlines, style in (
            ("no map data", gaps_of(network), {"fill_color": NO_DATA, "fill_alpha": 0.8, "line_width": 0}),
            (
                "buildings",
                footprints_of(network),
                {"fill_color": "#d5d5d8", "line_color": "#b9b9bd", "line_width": 0.5},
            ),
        ):
            data = {
                key: [[[ring[:, axis].round(1).tolist() for ring in rings]] for rings in outlines]
                for axis, key in enumerate(("xs", "ys"))
            }
            if outlines:
                self._add(name, "multi_polygons", data, xs="xs", ys="ys", **style)

    def places(
        self, name: str, places: Sequence[MapPlace], colours: Sequence[str], glyph: str = "scatter", **style: Any
    ) -> None:
        """Add sites or UEs, each filled with its colour."""
        if places:
            x_m, y_m = _axes_of([place.at_m for place in places])
            self._add(
                name, glyph, {"x": x_m, "y": y_m, "colour": list(colours)}, x="x", y="y", fill_color="colour", **style
            )
            self._places += [(name, place) for place in places]

    def lines(
        self, name: str, lines: Sequence[MapLine], colours: Sequence[str], widths: Sequence[float], **style: Any
    ) -> None:
        """Add links, each with its colour and width."""
        if lines:
            xs, ys = zip(*(_axes_of(line.points_m) for line in lines), strict=True)
            data = {"xs": list(xs), "ys": list(ys), "colour": list(colours), "width": list(widths)}
            self._add(name, "multi_line", data, xs="xs", ys="ys", line_color="colour", line_width="width", **style)
            self._lines += [(name, line) for line in lines]

    def _frame(self) -> list[Any]:
        """The renderers that the map opens on. If some sites lie far from the links, it leaves those out."""
        linked = {end for _, place in self._places if place.parent for end in (place.id, place.parent)}
        at_m = np.array([place.at_m for _, place in self._places], float)
        in_view_m = at_m[is_in_view(at_m, np.array([place.id in linked for _, place in self._places]))]
        if len(in_view_m) == len(at_m):
            return [drawn for name, drawn in self._layers.items() if name not in _BACKGROUND]
        x_m, y_m = _axes_of([in_view_m.min(axis=0), in_view_m.max(axis=0)])
        return [self._plot.scatter(x_m, y_m, alpha=0, name="frame")]

    def _document(self) -> Any:
        plot = self._plot
        framed = self._frame()
        plot.x_range.renderers = framed
        plot.y_range.renderers = framed
        plot.multi_line([], [], line_color=_SELECTED, line_width=4, line_alpha=0.35, name="selected links")
        plot.scatter([], [], size=15, fill_color=None, line_color=_SELECTED, line_width=2, name="selected places")
        new_scale_bar: Any = ScaleBar
        plot.add_layout(new_scale_bar(range=plot.x_range, unit="m", location="bottom_right", name="scale", **_BARE))
        items = [(name, [drawn]) for name, drawn in reversed(self._layers.items())]
        legend = Legend(items=items, ncols=3, click_policy="hide", label_text_font_size="11px")
        legend.update(border_line_color=None, margin=0, padding=4, spacing=6, location="left")
        plot.add_layout(legend, "below")
        return _renumbered(json.loads(json.dumps(json_item(plot, ID("street-map")))), {})

    def finish(self, keys: Sequence[ColourKey]) -> StreetMap:
        """The whole map. Places and lines refer to each other by number, so that no id need be a key in the script."""
        number = {place.id: i for i, (_, place) in enumerate(self._places)}
        places = [
            {
                "name": printable(place.id, 200),
                "layer": layer,
                "at": [axis[0] for axis in _axes_of([place.at_m])],
                "details": _as_text(place.details),
                "parent": number.get(place.parent or ""),
                "isStation": place.is_station,
                "notes": list(place.notes),
            }
            for layer, place in self._places
        ]
        lines = [
            {
                "layer": layer,
                "axes": _axes_of(line.points_m),
                "details": _as_text(line.details),
                "child": number.get(line.child or ""),
            }
            for layer, line in self._lines
        ]
        library = Resources(mode="inline", components=["bokeh"]).js_raw[0]
        script = resources.files(__package__).joinpath("map.js").read_text("utf-8")
        return StreetMap([library, script], {"document": self._document(), "places": places, "lines": lines}, keys)
