"""The marking page's server, without a browser: its guard, its images and its exports."""

import hashlib
import json
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageOps

from commands import cli
from marking_served import marking_served
from photos import CALIBRATED, dji, exif_of, packet, write_photo
from sensorfusion_plugins.web.marking import images

CLICK = json.dumps({"photo": 0, "u": 10, "v": 10})


def write_picture(name, image, **tags):
    """A photo whose pixels are all there."""
    Path(name).parent.mkdir(exist_ok=True)
    exif = exif_of({"FocalLengthIn35mmFilm": 24} | tags)
    image.save(name, exif=exif, xmp=packet(dji()), quality=95)


def with_white_square(size, u, v):
    image = Image.new("RGB", size)
    image.paste("white", (u - 4, v - 4, u + 5, v + 5))
    return image


def bright_centre(image):
    rows, columns = np.nonzero(np.asarray(image.convert("L")) > 127)
    return columns.mean(), rows.mean()


@pytest.fixture
def client():
    write_photo(dji(**CALIBRATED), "card/a.jpg")
    with marking_served("card") as client:
        yield client


def test_a_change_needs_the_token_and_no_other_origin(client):
    bearer = f"Bearer {client.token}"
    refused = [
        (401, {}),
        (401, {"Authorization": "Bearer "}),
        (401, {"Authorization": bearer + "é"}),
        (401, {"Authorization": f"Basic {client.token}"}),
        (403, {"Authorization": bearer, "Origin": "http://site.example"}),
        (403, {"Authorization": bearer, "Origin": f"http://127.0.0.1:{client.port + 1}"}),
        (403, {"Authorization": bearer, "Origin": "null"}),
        (403, {"Authorization": bearer, "Origin": "http://site.example", "Host": "site.example"}),
    ]
    for status, headers in refused:
        for method, path in (("POST", "/api/marks"), ("DELETE", "/api/targets/1")):
            assert client.ask(path, method, CLICK, **headers).status == status, headers
    assert not Path("marks.csv").exists()

    own = f"http://127.0.0.1:{client.port}"
    assert client.ask("/api/marks", "POST", CLICK, Authorization=bearer).status == 200
    assert client.ask("/api/marks", "POST", CLICK, Authorization=bearer, Origin=own).status == 200
    for path in ("/", "/api/session", "/api/targets"):
        assert client.token.encode() not in client.ask(path).body


def test_a_bad_request_is_explained_and_changes_nothing(client):
    bearer = f"Bearer {client.token}"
    for body in ("", "[", "[]", '{"photo": 0, "u": NaN, "v": 1}', '{"photo": 7, "u": 1, "v": 1}'):
        answer = client.ask("/api/marks", "POST", body, Authorization=bearer)
        assert answer.status == 400 and answer.body.endswith(b"."), body
    assert client.ask("/api/marks", "POST", " " * 20_000, Authorization=bearer).status == 413
    assert client.change("/api/marks/1", u=1).status == 400
    assert client.ask("/api/appearances?lat=91&lon=0").status == 400
    assert client.ask("/photos/0/crop?u=1&v=1&span=1e9").status == 400
    assert not Path("marks.csv").exists()


@pytest.mark.parametrize(
    "path",
    [
        "/marks.csv",
        "/card/a.jpg",
        "/photos/1/preview",
        "/photos/-1/preview",
        "/photos/../marks.csv",
        "/photos/0/tiles/3/0/0",
        "/marking/%2e%2e/%2e%2e/server.py",
        "/targets.py",
        "/map/0/0/0/0",
    ],
)
def test_only_what_it_was_given_is_served(client, path):
    assert client.change("/api/marks", photo=0, u=1, v=1).status == 200
    assert client.ask(path).status == 404


def test_each_export_is_what_the_photo_command_writes(client):
    client.change("/api/marks", photo=0, u=10, v=20)
    client.change("/api/targets/1", name="<b>car & van")
    suffixes = client.ask("/api/session").json()["suffixes"]
    assert {".csv", ".geojson", ".jsonl", ".kml"} <= set(suffixes)
    for suffix in (".csv", ".geojson", ".kml"):
        cli("photo", "card", "--marks", "marks.csv", "-o", f"targets{suffix}")
        assert client.ask(f"/targets{suffix}").body == Path(f"targets{suffix}").read_bytes()
    assert b'"type": "track"' in client.ask("/targets.jsonl").body
    assert client.ask("/targets.gpx").headers["Content-Type"] == "application/gpx+xml"


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_pixel_is_where_a_viewer_shows_it(orientation):
    write_picture("a.jpg", with_white_square((1200, 900), 700, 200), Orientation=orientation)
    u, v = bright_centre(ImageOps.exif_transpose(Image.open("a.jpg")))
    with marking_served("a.jpg") as client:
        assert bright_centre(client.ask("/photos/0/preview").image()) == (u, v)
        tile = client.ask(f"/photos/0/tiles/1/{int(u // 512)}/{int(v // 512)}").image()
        assert bright_centre(tile) == (u % 512, v % 512)
        crop = client.ask(f"/photos/0/crop?u={u}&v={v}&span=400").image()
        assert bright_centre(crop) == pytest.approx((79.5, 79.5), abs=0.6)


def test_a_tiff_is_turned_once():
    upright = with_white_square((900, 1200), 700, 200)
    write_picture("a.jpg", upright.transpose(Image.Transpose.ROTATE_90), Orientation=6)
    with Image.open("a.jpg") as jpeg:
        tags = jpeg.getexif()
        tags[700] = jpeg.info["xmp"]
        jpeg.save("a.tif", exif=tags)
    with marking_served("a.tif") as client:
        assert client.ask("/api/photos/0").json()["size"] == [900, 1200]
        assert bright_centre(client.ask("/photos/0/preview").image()) == (700, 200)


def test_leaflet_is_served_as_it_was_published(client):
    digest = hashlib.sha256(client.ask("/leaflet/leaflet.js").body).hexdigest()
    # npm's leaflet 1.9.4.
    assert digest == "db49d009c841f5ca34a888c96511ae936fd9f5533e90d8b2c4d57596f4e5641a"


def test_a_photo_too_large_for_memory_is_shown_smaller_and_in_place(monkeypatch):
    monkeypatch.setattr(images, "MAX_DECODED_PIXELS", 500_000)
    write_picture("a.jpg", with_white_square((1200, 900), 700, 200))
    with marking_served("a.jpg") as client:
        tile = client.ask("/photos/0/tiles/1/1/0").image()
    assert bright_centre(tile) == pytest.approx((700 - 512, 200), abs=0.6)


def test_a_bad_photo_costs_only_itself():
    noise = np.random.default_rng(1).integers(0, 255, (600, 800, 3), np.uint8)
    write_picture("card/good.jpg", Image.fromarray(noise))
    whole = Path("card/good.jpg").read_bytes()
    Path("card/cut.jpg").write_bytes(whole[: len(whole) // 2])
    Path("card/empty.jpg").touch()
    Path("card/text.tif").write_text("not a photo")
    Path("card/gone.jpg").write_bytes(whole)
    write_photo(dji(), "card/huge.jpg", size=(65_000, 48_000))
    Image.fromarray(noise[..., 0].astype(np.uint16) + 7000).save("card/thermal.tif")
    with marking_served("card") as client:
        Path("card/gone.jpg").unlink()
        names = client.ask("/api/session").json()["names"]
        previews = {name: client.ask(f"/photos/{i}/preview") for i, name in enumerate(names)}
        for name, words in {
            "cut.jpg": b"damaged",
            "empty.jpg": b"not a photo",
            "text.tif": b"not a photo",
            "gone.jpg": b"gone",
            "huge.jpg": b"too large",
        }.items():
            assert previews[name].status == 400 and words in previews[name].body, name
        assert previews["thermal.tif"].image().getextrema() == (0, 255)
        assert previews["good.jpg"].image().size == (800, 600)

        untagged = client.change("/api/marks", photo=names.index("thermal.tif"), u=1, v=1)
        assert b"cannot be marked" in untagged.body
        for name in ("good.jpg", "cut.jpg"):
            assert client.change("/api/marks", photo=names.index(name), u=1, v=1).status == 200
        report = client.ask("/report.html").body.decode()
        assert (len(re.findall("<img", report)), report.count("No picture")) == (1, 1)
