"""The radar page's files for a ground team."""

import json
from xml.etree import ElementTree

from readers import a_track


def test_they_hold_the_named_tracks_and_no_dismissed_one(served):
    served.write(
        a_track(name="tent & dog", status="confirmed"), a_track(id="T2", status="dismissed")
    )
    (waypoint,) = ElementTree.parse(served.ask("/targets.gpx")).findall("{*}wpt")
    assert waypoint.findtext("{*}name") == "tent & dog"
    assert float(waypoint.get("lat")) == 45.001
    assert served.ask("/targets.gpx").headers["Content-Type"] == "application/gpx+xml"
    (feature,) = json.load(served.ask("/caltopo.geojson"))["features"]
    assert feature["properties"]["title"] == "tent & dog"
