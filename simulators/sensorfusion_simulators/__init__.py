"""Simulated devices that speak their real bytes. They share no geometry with the pipeline."""

from sensorfusion.hookspecs import hookimpl

_SIMULATORS = {
    "camera": "camera:Camera",
    "gnss": "gnss:Gnss",
    "gpsd": "gpsd:Gpsd",
    "mavlink": "mavlink:Autopilot",
    "openimu": "openimu:OpenImu",
    "ouster": "lidar.ouster:Ouster",
    "pointcloud": "lidar.pointcloud:PointCloud",
    "rangefinder": "rangefinder:Rangefinder",
    "siyi": "siyi:Siyi",
    "velodyne": "lidar.velodyne:Velodyne",
    "witmotion": "witmotion:WitMotion",
}


@hookimpl
def sensorfusion_simulators() -> dict[str, str]:
    return {name: f"{__name__}.{target}" for name, target in _SIMULATORS.items()}
