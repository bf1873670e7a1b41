import zipfile

import numpy as np
import pytest
import rasterio

from dems import ReferenceDem, write_dem
from sensorfusion.errors import InputError
from sensorfusion.geo import LocalFrame, Terrain, direction, geoid_height_m
from shared_data import DATA, data_files, needs_data

STEP = 1 / 3600


def cast(terrain, lat, lon, alt_amsl_m, azimuth, elevation):
    frame = LocalFrame(lat, lon, alt_amsl_m + geoid_height_m(lat, lon))
    return terrain.cast(frame, direction(azimuth, elevation), 5000.0)


def hills(rows, columns):
    row, column = np.mgrid[:rows, :columns]
    return 300 + 60 * np.sin(row / 7) * np.cos(column / 5) + 0.3 * column


def random_rays(reference, count, seed=1):
    rng = np.random.default_rng(seed)
    rows, columns = reference.heights.shape
    while count:
        lat, lon = reference.place(rng.uniform(1, columns - 1), rng.uniform(1, rows - 1))
        ground_m = reference.amsl(lat, lon)[0]
        if np.isfinite(ground_m):
            count -= 1
            depression = 3 * 30 ** rng.uniform()
            yield lat, lon, ground_m + rng.uniform(10, 150), rng.uniform(0, 360), -depression


def assert_matches_march(terrain, reference, count):
    misses_m = []
    for ray in random_rays(reference, count):
        expected_m, crossing = reference.march(*ray), cast(terrain, *ray)
        if expected_m is not None:
            assert crossing.hit, ray
            misses_m.append(abs(crossing.distance_m - expected_m))
        if crossing.hit:
            gaps_m = reference.clearance(*ray, np.arange(0, crossing.distance_m, 0.5))
            assert np.nanmin(gaps_m) > -0.05, f"passed through a ridge: {ray}"
    assert len(misses_m) > count / 4
    assert np.percentile(misses_m, 95) < 0.25
    return misses_m


@pytest.mark.parametrize("path", data_files("dem/*"))
def test_rays_land_where_a_brute_force_march_does(path):
    assert_matches_march(Terrain(path), ReferenceDem(path), 150)


@pytest.mark.parametrize(
    ("crs", "west", "north", "step"),
    [
        ("EPSG:4326", 179.98, -16.0, STEP),
        ("EPSG:4326", 250.0, 40.0, STEP),
        ("EPSG:32760", 819_000, 8_200_000, 30),
        ("EPSG:3031", -2000, 2000, 30),
    ],
    ids=["across 180", "longitudes to 360", "UTM across 180", "on the pole"],
)
def test_awkward_places(tmp_path, crs, west, north, step):
    path = write_dem(tmp_path / "dem.tif", hills(150, 150), west, north, step, crs)
    reference = ReferenceDem(path)
    if crs == "EPSG:4326":
        plain = reference.amsl
        reference.amsl = lambda lat, lon: plain(lat, np.mod(lon, 360))
    assert_matches_march(Terrain(path), reference, 40)


def test_tiles_have_no_seam(tmp_path):
    whole = hills(120, 120)
    (tmp_path / "tiles").mkdir()
    for top in (0, 60):
        for left in (0, 60):
            part, name = whole[top : top + 60, left : left + 60], f"tiles/{top}-{left}.tif"
            write_dem(tmp_path / name, part, 8 + left * STEP, 47 - top * STEP, STEP)
    reference = ReferenceDem(write_dem(tmp_path / "whole.tif", whole, 8, 47, STEP))
    terrain = Terrain(tmp_path / "tiles")
    corner = (47 - 60 * STEP, 8 + 60 * STEP)
    assert terrain.height_amsl_m(*corner) == pytest.approx(reference.amsl(*corner)[0], abs=0.01)
    assert_matches_march(terrain, reference, 60)


def test_the_finest_dem_with_data_counts(tmp_path):
    fine = np.full((40, 40), 100.0)
    fine[:, 30:] = np.nan
    write_dem(tmp_path / "fine.tif", fine, 8.01, 46.99, STEP / 3)
    write_dem(tmp_path / "coarse.tif", np.full((40, 40), 120.0), 8, 47, STEP * 3)
    terrain = Terrain(tmp_path)
    assert terrain.height_amsl_m(46.988, 8.011) == pytest.approx(100, abs=0.01)
    assert terrain.height_amsl_m(46.988, 8.0133) == pytest.approx(120, abs=0.01)
    assert cast(terrain, 46.988, 8.011, 200, 0, -90).distance_m == pytest.approx(100, abs=0.01)


@needs_data
def test_srtm_zipped_or_not_gives_the_published_height(tmp_path):
    zipped = DATA / "dem/S36E149.hgt.zip"
    zipfile.ZipFile(zipped).extractall(tmp_path)
    for terrain in (Terrain(zipped), Terrain(tmp_path)):
        assert terrain.height_amsl_m(-35.363261, 149.165230) == pytest.approx(584.85, abs=0.02)


def test_heights_in_feet_become_metres(tmp_path):
    path = write_dem(tmp_path / "dem.tif", np.full((9, 9), 1000.0), 8, 47, STEP)
    with rasterio.open(path, "r+") as file:
        file.units = ["ft"]
    assert Terrain(path).height_amsl_m(46.999, 8.001) == pytest.approx(304.8, abs=0.01)


def test_arrays_agree_with_single_rays(tmp_path):
    path = write_dem(tmp_path / "dem.tif", hills(1100, 90), 8, 47, STEP)
    terrain, rays = Terrain(path), np.array(list(random_rays(ReferenceDem(path), 200)))
    singles = [cast(terrain, *ray) for ray in rays]
    rays[:, 2] += geoid_height_m(rays[:, 0], rays[:, 1])
    expected_m = [one.distance_m if one.hit else np.nan for one in singles]
    np.testing.assert_allclose(Terrain(path).cast_all(rays, 5000.0)[:, 3], expected_m, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("dem.tif", b"not a picture", "not a DEM"),
        ("N47E008.hgt", b"\0" * 1001, "cut off"),
        ("heights.hgt", b"\0" * 18, "N47E008"),
        ("N47E008.hgt.zip", b"<html>", "not a zipped"),
    ],
)
def test_a_bad_dem_is_named(tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=words):
        Terrain(tmp_path / name)
