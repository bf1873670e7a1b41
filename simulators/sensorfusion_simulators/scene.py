"""What is simulated: the flight, the targets, and everything that goes wrong."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from sensorfusion_simulators.rotations import Angles

FirmwareName = Literal[
    "ardupilot", "ardupilot-4.5", "ardupilot-4.2", "arduplane", "tailsitter", "px4"
]
MountName = Literal["serial", "mavlink", "servo", "brushless"]


@dataclass(frozen=True)
class Target:
    """Something to be found, placed north and east of the world's origin.

    A moving target circles to its right, or goes straight if `loop_radius_m` is 0.
    """

    name: str
    label: str
    north_m: float
    east_m: float
    height_m: float = 0.0  # of its centre, over the ground
    size_m: float = 1.0
    speed_mps: float = 0.0
    course_deg: float = 0.0
    loop_radius_m: float = 0.0
    go_s: float = 0.0  # With stop_s, it moves for this long and then stands for that long, in turn.
    stop_s: float = 0.0

    def travelled_m(self, time_s: float) -> float:
        if not (self.go_s and self.stop_s):
            return self.speed_mps * time_s
        cycles, into_cycle_s = divmod(time_s, self.go_s + self.stop_s)
        return self.speed_mps * (cycles * self.go_s + min(into_cycle_s, self.go_s))


class Outage(NamedTuple):
    """The device is silent, and then boots afresh."""

    device: str  # its name in the airframe
    start_s: float
    length_s: float


# What `Scene.motion` does to a target. A walker stops and goes.
MOTIONS: dict[str, dict[str, Any]] = {
    "creep": {"speed_mps": 0.3},
    "walk": {"speed_mps": 1.4, "go_s": 15.0, "stop_s": 12.0, "loop_radius_m": 40.0},
    "drive": {"speed_mps": 8.0, "loop_radius_m": 40.0},
}

TARGETS = (
    Target("1", "person", 0.0, 0.0),
    Target("2", "tent", 70.0, -55.0, size_m=2.0),
    Target("3", "pack", -65.0, 60.0),
    Target("4", "dog", 118.0, 25.0),
    Target("5", "vehicle", -40.0, -90.0, size_m=3.0, speed_mps=4.0, loop_radius_m=60.0),
)


@dataclass(frozen=True, kw_only=True)
class Scene:
    """The same scene and airframe always give the same bytes."""

    scenario: Literal["hover", "orbit", "survey"] = "orbit"  # a `fixed` position overrides it
    seed: int = 1
    world_seed: int | None = None  # Flights with one of these share their DEM's error.
    duration_s: float = 60.0
    noise: float = 1.0  # scales every bias and noise; at 1 they are as the airframe's [errors]
    drift: float = 0.5  # the share of each bias's variance that changes with heading, time or place
    outliers: float = 0.0  # the fraction of a camera's detections that are far from their target
    lat: float = 47.397742
    lon: float = 8.545594
    ground_amsl_m: float = 488.0
    hills_m: float = 25.0
    height_m: float = 100.0
    radius_m: float = 120.0
    speed_mps: float = 12.0
    bank_deg: float | None = None  # by default, a balanced turn's
    wind_mps: float = 4.0  # gusts scale with it
    targets: tuple[Target, ...] = TARGETS
    motion: Literal["creep", "walk", "drive"] | None = None  # sets the first target moving
    watch: Literal["first", "each"] = "first"  # which still targets a gimbal looks at
    declination_deg: float | None = None  # by default, what the airframe says
    mounts: Mapping[str, Angles] = field(default_factory=dict)  # true ones, by device name
    latencies_s: Mapping[str, float] = field(default_factory=dict)  # true ones, by device name
    delay_s: float = 0.0  # each packet waits up to this long
    loss: float = 0.0  # the fraction of packets that are lost
    corruption: float = 0.0  # the fraction of packets that get a damaged byte
    # These say what the MAVLink simulator plays. The airframe file does not tell the driver.
    firmware: FirmwareName = "ardupilot"
    mount: MountName = "serial"
    streams_unasked: bool = True  # If not, it sends only its HEARTBEAT until it is asked.
    outages: tuple[Outage, ...] = ()
    clutter: bool = False  # Video then shows bushes and rocks too, which `anomaly` also finds.
    is_real_time: bool = False  # The run sets it: links are then sockets, and not memory.
