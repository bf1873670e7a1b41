"""Decides which of a link's senders is the vehicle.

A link may also carry ground stations, companion computers, gimbals and other aircraft, and some of
them send positions of their own. A HEARTBEAT says what its sender is. The vehicle is the first
aircraft to send a pose, and no other replaces it, even after the link reconnects.

A pose may come before any HEARTBEAT. Its sender is then followed provisionally, until a HEARTBEAT
settles the matter.
"""

from math import inf
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as dialect

from sensorfusion_plugins.drivers.mavlink.firmware import Firmware
from sensorfusion_plugins.drivers.mavlink.wire import Sender

_NOT_AIRCRAFT = {
    dialect.MAV_TYPE_ANTENNA_TRACKER,
    dialect.MAV_TYPE_GCS,
    dialect.MAV_TYPE_ONBOARD_CONTROLLER,
    dialect.MAV_TYPE_GIMBAL,
    dialect.MAV_TYPE_ADSB,
    dialect.MAV_TYPE_CAMERA,
    dialect.MAV_TYPE_CHARGING_STATION,
    dialect.MAV_TYPE_FLARM,
}
_AUTOPILOT_COMPONENT: int = dialect.MAV_COMP_ID_AUTOPILOT1
_MIN_GROUND_STATION_SYSTEM = 250  # By custom, ground stations count down from 255.
_MAX_SENDERS = 32


class Vehicle:
    """`system` is the one that the user chose, if any. `memory` outlives a reconnection."""

    def __init__(self, system: int | None, memory: dict[str, Any]) -> None:
        self.sender: Sender | None = None  # The vehicle's autopilot, once it has sent a pose.
        self.required_system: int | None = system or memory.get("system")
        self.first_heartbeat_s = inf  # When an aircraft was first heard.
        self.last_heartbeat_s = -inf
        self._memory = memory
        self._firmwares: dict[Sender, Firmware] = {}
        # Each sender's MAV_AUTOPILOT, or None for a sender that cannot be the vehicle.
        self._autopilots: dict[Sender, int | None] = {}

    def note_heartbeat(self, sender: Sender, heartbeat: Any, time_s: float) -> None:
        is_aircraft = (
            heartbeat.autopilot != dialect.MAV_AUTOPILOT_INVALID
            and heartbeat.type not in _NOT_AIRCRAFT
            and self._is_eligible(sender)
        )
        if is_aircraft:
            self._autopilots[sender] = heartbeat.autopilot
            self.first_heartbeat_s = min(self.first_heartbeat_s, time_s)
            self.last_heartbeat_s = time_s
            self.firmware_of(sender).note_heartbeat(heartbeat, time_s)
        elif sender in self._autopilots or len(self._autopilots) < _MAX_SENDERS:
            self._autopilots[sender] = None

        is_provisional = self.sender is not None and self.autopilot_of(self.sender) is None
        is_main_autopilot = is_aircraft and sender.component == _AUTOPILOT_COMPONENT
        if is_provisional and (sender == self.sender or is_main_autopilot):
            self.sender = None

    def accept(self, sender: Sender) -> bool:
        """Returns whether `sender` is the vehicle, after adopting it if there is none yet."""
        if self.sender is None and self._can_adopt(sender):
            self.sender = sender
        if sender != self.sender:
            return False
        if self._autopilots.get(sender) is not None:
            self._memory["system"] = sender.system
        return True

    def carries(self, sender: Sender) -> bool:
        """Whether a gimbal or a rangefinder is on board: any component of the vehicle's system is."""
        if self.sender:
            return sender.system == self.sender.system
        if candidates := self._aircraft():
            return sender.system == candidates[0].system
        return self._is_eligible(sender)

    def autopilot_of(self, sender: Sender) -> int | None:
        """The MAV_AUTOPILOT in an aircraft's HEARTBEAT, which tells ArduPilot from PX4."""
        return self._autopilots.get(sender)

    def firmware_of(self, sender: Sender) -> Firmware:
        """A log may give an autopilot's parameters before it is known to be the vehicle."""
        firmware = self._firmwares.get(sender)
        if firmware is None:
            firmware = Firmware()
            if len(self._firmwares) < _MAX_SENDERS or sender == self.sender:
                self._firmwares[sender] = firmware
        return firmware

    def is_autopilot(self, sender: Sender) -> bool:
        """False for a gimbal or a camera that speaks for itself."""
        return sender.component <= _AUTOPILOT_COMPONENT or sender == self.sender

    def candidates(self) -> list[Sender]:
        """The vehicle if it is known, and otherwise every aircraft heard, the likeliest first."""
        if self.sender:
            return [self.sender]
        return self._aircraft()

    def ambiguous_systems(self) -> list[int]:
        """The aircraft's system ids, if there are several and nothing says which to follow."""
        if self.required_system is not None:
            return []
        systems = {sender.system for sender, kind in self._autopilots.items() if kind is not None}
        return sorted(systems) if len(systems) > 1 else []

    @property
    def is_heard(self) -> bool:
        return self.sender is not None or self.first_heartbeat_s < inf

    def _can_adopt(self, sender: Sender) -> bool:
        if sender in self._autopilots:
            return self._autopilots[sender] is not None
        may_be_autopilot = sender.component <= _AUTOPILOT_COMPONENT and self._is_eligible(sender)
        return may_be_autopilot and not self._aircraft()

    def _is_eligible(self, sender: Sender) -> bool:
        if self.required_system is not None:
            return sender.system == self.required_system
        if sender.system >= _MIN_GROUND_STATION_SYSTEM:
            return sender.component == _AUTOPILOT_COMPONENT
        return True

    def _aircraft(self) -> list[Sender]:
        aircraft = [sender for sender, kind in self._autopilots.items() if kind is not None]
        return sorted(aircraft, key=lambda sender: sender.component != _AUTOPILOT_COMPONENT)
