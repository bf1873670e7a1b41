"""The built-in plugins. They register as a stranger's would, and load only when named."""

from sensorfusion.hookspecs import hookimpl


def _here(targets: dict[str, str]) -> dict[str, str]:
    return {name: f"{__name__}.{target}" for name, target in targets.items()}


@hookimpl
def sensorfusion_position_sources() -> dict[str, str]:
    return _here(
        {
            "fixed": "fixed:FixedPosition",
            "gnss": "gnss.driver:Gnss",
            "gpsd": "gpsd:Gpsd",
            "mavlink": "mavlink.driver:Mavlink",
        }
    )


@hookimpl
def sensorfusion_orientation_sources() -> dict[str, str]:
    return _here(
        {
            "fixed": "fixed:FixedOrientation",
            "gnss": "gnss.driver:Gnss",
            "mavlink": "mavlink.driver:Mavlink",
            "openimu": "openimu:OpenImu",
            "witmotion": "witmotion:WitMotion",
        }
    )


@hookimpl
def sensorfusion_target_sensors() -> dict[str, str]:
    return _here(
        {
            "camera": "camera:Camera",
            "fixed": "fixed:Boresight",
            "mavlink": "mavlink.driver:Mavlink",
            "ouster": "lidar.ouster:Ouster",
            "pointcloud": "lidar.pointcloud:PointCloud",
            "rangefinder": "mavlink.rangefinder:Rangefinder",
            "siyi": "siyi:Siyi",
            "velodyne": "lidar.velodyne:Velodyne",
        }
    )


@hookimpl
def sensorfusion_output_sinks() -> dict[str, str]:
    return _here(
        {
            "cot": "sinks.cot:Cot",
            "csv": "sinks.csv:Csv",
            "geojson": "sinks.geojson:GeoJson",
            "kml": "sinks.kml:Kml",
            "log": "sinks.log:Log",
            "mavlink_adsb": "sinks.mavlink_adsb:MavlinkAdsb",
            "radar": "radar.sink:Radar",
            "sbs": "sinks.sbs:Sbs",
        }
    )


@hookimpl
def sensorfusion_capture_formats() -> dict[str, str]:
    return _here(
        {
            ".bin": "logs.dataflash:DataFlash",
            ".pcap": "lidar.pcap:Pcap",
            ".pcapng": "lidar.pcap:Pcap",
            ".tlog": "logs.tlog:Tlog",
            ".ulg": "logs.ulog:Ulog",
        }
    )


@hookimpl
def sensorfusion_photo_formats() -> dict[str, str]:
    return _here(dict.fromkeys((".jpeg", ".jpg", ".tif", ".tiff"), "photo.format:TaggedPhotos"))
