"""Coordinates as people read them out."""

from typing import Literal, TypeAlias

Notation: TypeAlias = Literal["dd", "dms", "utm", "mgrs"]


def format_coordinates(lat: float, lon: float, notation: Notation = "dd") -> str:
    """Decimal degrees, degrees-minutes-seconds, UTM (UPS near the poles) or MGRS."""
    if notation == "dms":
        return f"{_dms(lat, 'N', 'S')} {_dms(lon, 'E', 'W')}"
    if notation == "mgrs":
        return _mgrs(lat, lon)
    if notation == "utm":
        return _utm(lat, lon)
    return f"{lat:.6f}, {lon:.6f}"


def _dms(angle_deg: float, positive: str, negative: str) -> str:
    minutes, hundredths = divmod(round(abs(angle_deg) * 360_000), 6000)
    side = positive if angle_deg >= 0 else negative
    return f"{minutes // 60}°{minutes % 60:02d}'{hundredths / 100:05.2f}\"{side}"


def _mgrs(lat: float, lon: float) -> str:
    import mgrs

    packed: str = mgrs.MGRS().toMGRS(lat, lon)
    return f"{packed[:-12].strip()} {packed[-12:-10]} {packed[-10:-5]} {packed[-5:]}"


def _utm(lat: float, lon: float) -> str:
    import pyproj

    # MGRS knows the odd zones of Norway and Svalbard. Its band letter is not a hemisphere.
    zone = _mgrs(lat, lon).split()[0]
    if zone[0].isdigit():
        epsg = (32600 if lat >= 0 else 32700) + int(zone[:2])
    else:
        zone, epsg = f"UPS {zone}", 5041 if lat > 0 else 5042
    east_m, north_m = pyproj.Proj(f"EPSG:{epsg}")(lon, lat)
    return f"{zone} {east_m:.0f}mE {north_m:.0f}mN"
