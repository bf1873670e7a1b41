"""Made-up DEMs, and a brute-force ray march that shares nothing with the product."""

import numpy as np
import pymap3d
import pyproj
import rasterio
from rasterio.transform import Affine
from scipy.ndimage import map_coordinates

from sensorfusion.geo import geoid_height_m


def write_dem(path, heights, west, north, step, crs="EPSG:4326", nodata=-9999.0):
    """`west` and `north` are the outer corner of the first cell."""
    heights = np.asarray(heights, "float32")
    rows, columns = heights.shape
    transform = Affine(step, 0, west, 0, -step, north)
    with rasterio.open(
        path, "w", "GTiff", columns, rows, 1, crs, transform, "float32", nodata
    ) as file:
        file.write(np.nan_to_num(heights, nan=nodata), 1)
    return path


class ReferenceDem:
    def __init__(self, path):
        with rasterio.open(path) as file:
            self.heights = file.read(1, masked=True).astype(float).filled(np.nan)
            self.transform = file.transform
            self.to_crs = pyproj.Transformer.from_crs(4326, file.crs.to_wkt(), always_xy=True)

    def amsl(self, lat, lon):
        column, row = ~self.transform @ self.to_crs.transform(lon, lat)
        at = [np.atleast_1d(row) - 0.5, np.atleast_1d(column) - 0.5]
        return map_coordinates(self.heights, at, order=1, cval=np.nan)

    def place(self, column, row):
        lon, lat = self.to_crs.transform(*(self.transform @ (column, row)), direction="INVERSE")
        return lat, lon

    def clearance(self, lat, lon, alt_amsl_m, azimuth, elevation, ranges_m):
        hae_m = alt_amsl_m + geoid_height_m(lat, lon)
        lats, lons, haes = pymap3d.aer2geodetic(azimuth, elevation, ranges_m, lat, lon, hae_m)
        return haes - geoid_height_m(lats, lons) - self.amsl(lats, lons)

    def march(self, *ray, step_m=0.25):
        """The range of the first crossing within 5 km, or None."""
        ranges_m = np.arange(0, min(5000 / np.cos(np.radians(ray[4])), 6000), step_m)
        for start in range(0, len(ranges_m), 2000):
            piece = ranges_m[start : start + 2001]
            gaps = self.clearance(*ray, piece)
            if (gaps <= 0).any():
                i = np.argmax(gaps <= 0)
                if i == 0 or np.isnan(gaps[i - 1]):
                    return None
                return piece[i - 1] + step_m * gaps[i - 1] / (gaps[i - 1] - gaps[i])
        return None
