"""The globe as a reader works it, and what Skyfield says that it should show."""

from datetime import timedelta

import numpy as np
from skyfield.api import EarthSatellite, load, wgs84
from skyfield.framelib import itrs

EARTH_RADIUS_KM = 6378.135  # WGS-72, the globe's unit
TIMES = load.timescale()
WIDE, NARROW = 1200, 360
ACCESS, NO_ACCESS = "#ffd21f", "#4a5866"
_PIXEL = """(canvas, [x, y]) => {
  const pen = new OffscreenCanvas(1, 1).getContext("2d"); // reading the globe itself raises a warning
  pen.drawImage(canvas, -Math.floor(canvas.width / 2 + x), -Math.floor(canvas.height / 2 + y));
  const [r, g, b] = pen.getImageData(0, 0, 1, 1).data;
  return "#" + [r, g, b].map((value) => value.toString(16).padStart(2, "0")).join("");
}"""


def direction(lat_deg, lon_deg):
    lat, lon = np.radians([lat_deg, lon_deg])
    return np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def position(satellite, start, minutes):
    """Earth-fixed, in Earth radii."""
    orbit = EarthSatellite.from_satrec(satellite.satrec(), TIMES)
    moment = TIMES.from_datetime(start + timedelta(minutes=minutes))
    return orbit.at(moment).frame_xyz(itrs).km / EARTH_RADIUS_KM


def elevations_deg(satellites, lat_deg, lon_deg, start, minutes):
    """[satellites, times]"""
    moments = TIMES.from_datetimes([start + timedelta(minutes=float(each)) for each in minutes])
    orbits = (EarthSatellite.from_satrec(satellite.satrec(), TIMES) for satellite in satellites)
    site = wgs84.latlon(lat_deg, lon_deg)
    return np.array([(orbit - site).at(moments).altaz()[0].degrees for orbit in orbits])


class GlobePage:
    """Places are in pixels from the middle of the canvas, to the right and down."""

    def __init__(self, page):
        self.page, self.canvas = page, page.locator("#globe-view")

    def settle(self):
        self.page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")

    def part(self, name):
        return self.page.locator(f"#globe-{name}")

    def text(self, name):
        self.settle()
        return " ".join(self.part(name).inner_text().split())

    def view(self):
        """The latitude and longitude in the middle, and the Earth's radius."""
        self.settle()
        return self.canvas.evaluate("({dataset: d}) => [+d.latDeg, +d.lonDeg, +d.radiusPx]")

    def project(self, point, view=None):
        """The place of an Earth-fixed point, and how far it lies toward the viewer."""
        lat_deg, lon_deg, radius_px = view or self.view()
        near = direction(lat_deg, lon_deg)
        east = np.cross([0, 0, 1], near) / np.cos(np.radians(lat_deg))
        return radius_px * np.array([point @ east, point @ np.cross(east, near)]), point @ near

    def color_at(self, place):
        return self.canvas.evaluate(_PIXEL, place.tolist())

    def point_at(self, place, part="view"):
        self.part(part).scroll_into_view_if_needed()
        box = self.part(part).bounding_box()
        self.page.mouse.move(box["x"] + box["width"] / 2 + place[0], box["y"] + box["height"] / 2 + place[1])

    def touch(self, *places):
        """Put a finger on the first place, move it through the others, and lift it."""
        self.canvas.scroll_into_view_if_needed()
        box = self.canvas.bounding_box()
        middle = np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])
        session = self.page.context.new_cdp_session(self.page)
        for n, place in enumerate(places):
            finger = dict(zip("xy", (middle + place).tolist(), strict=True))
            kind = "touchMove" if n else "touchStart"
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [finger]})
        session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    def drag(self, start, end, part="view"):
        self.point_at(start, part)
        self.page.mouse.down()
        self.point_at(end, part)
        self.page.mouse.up()

    def minutes(self):
        self.settle()
        return float(self.part("time").input_value())

    def seek(self, minutes):
        self.part("time").evaluate(
            "(slider, to) => { slider.value = to; slider.dispatchEvent(new Event('input')) }", minutes
        )
