"""Sinks' outputs, read back by code that is not ours; and records to feed the sinks with."""

import csv
import io
import shutil
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import pytest
from pymavlink.dialects.v20 import common

import sensorfusion
from sensorfusion.plugin import Ellipse, Track

AWKWARD_LABELS = ("<script>alert(1)</script>", "=1+1", 'a,b;"c"\r\nd', "A&B <1> ]]> $[name]")
KML = {"": "http://www.opengis.net/kml/2.2"}

needs_gdal = pytest.mark.skipif(not shutil.which("ogr2ogr"), reason="GDAL's ogr2ogr is missing")


def a_fix(pitch_deg=-45.0, **changes):
    """From 100 m over level ground, which is 100 m AMSL, at 45° N, 2° E."""
    view = sensorfusion.View(lat=45.0, lon=2.0, alt_m=200.0, agl_m=100.0, pitch_deg=pitch_deg)
    return replace(sensorfusion.locate(view), **{"origin": "live", "target": "T1"} | changes)


def a_track(**changes):
    values = {"utc_s": 1_767_268_800.0, "id": "T1", "label": "person", "lat": 45.001, "lon": 2.002}
    values |= {"alt_amsl_m": 304.8, "alt_hae_m": 355.5, "speed_mps": 0.0, "course_deg": None}
    values |= {"ellipse": Ellipse(30.0, 10.0, 60.0), "sigma_up_m": 4.0}
    return Track(**values | {"sightings": 9, "sensors": ("eye",)} | changes)


def gdal_rows(path):
    """Every layer's features, with their geometry as WKT."""
    names = subprocess.run(
        ["ogrinfo", "-ro", "-q", "-so", "-nogeomtype", path],
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    rows = []
    for line in names.splitlines():
        command = ["ogr2ogr", "-f", "CSV", "-lco", "GEOMETRY=AS_WKT", "/vsistdout/", path]
        done = subprocess.run([*command, line.partition(": ")[2]], capture_output=True, check=True)
        rows += csv.DictReader(io.StringIO(done.stdout.decode(), newline=""))
    return rows


def wkt_point(row):
    """Latitude, longitude and height."""
    assert row["WKT"].startswith("POINT"), row
    lon, lat, height_m = map(float, row["WKT"].partition("(")[2].rstrip(")").split())
    return lat, lon, height_m


def cot_events(stream):
    return list(ElementTree.fromstring(b"<stream>" + bytes(stream) + b"</stream>"))


def adsb_messages(stream):
    """pymavlink raises at a bad frame."""
    return common.MAVLink(None).parse_buffer(bytes(stream)) or []


def qgc_vehicles(stream):
    """What QGroundControl would show, by address. It must drop none of the lines."""
    vehicles = {}
    assert stream.endswith(b"\n")
    for line in stream.decode("ascii").splitlines():
        fields = line.split(",")
        assert (fields[0], len(fields)) == ("MSG", 22)
        address = int(fields[4], 16)
        assert 0xD00000 <= address <= 0xDFFFFF
        if fields[1] == "3":
            place = {"lat": float(fields[14]), "lon": float(fields[15]), "feet": int(fields[11])}
            assert fields[19] == "0"
            assert (place["lat"], place["lon"]) != (0, 0)
            vehicles.setdefault(address, {}).update(place)
        elif fields[1] == "1":
            vehicles[address]["callsign"] = fields[10]  # only a position creates a target
    return vehicles
