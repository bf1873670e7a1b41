"""Reads a log's uORB topics with pyulog, each as columns of numbers.

Columns come and go between PX4's releases, so a missing topic reads as an empty one, and a missing
column as a default.
"""

import io
from collections.abc import Collection
from contextlib import redirect_stdout
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sensorfusion.plugin import InputError, install_command
from sensorfusion_plugins.formats.logs.telemetry import MOUNT_PARAMETER_NAMES
from sensorfusion_plugins.formats.logs.ulog.prefilter import MAGIC, prefilter

Column: TypeAlias = NDArray[Any]

_SYSTEM_PARAMETER = "MAV_SYS_ID"
_MIN_UNIX_US = 1.2e15  # This is in 2008.
_MAX_UNIX_US = 4.2e15
_MAX_LOG_US = 86_400e6
_ASSUMED_BOOT_US = 10_000_000  # MAVLink takes a boot time of zero as no time at all.


@dataclass(frozen=True)
class Topic:
    """One instance of a topic. A topic has several where there are several devices."""

    name: str
    instance: int
    columns: dict[str, Column]

    @property
    def row_count(self) -> int:
        return len(self.columns["timestamp"])

    @property
    def boot_s(self) -> Column:
        return self.floats("timestamp") / 1e6

    def floats(self, name: str, default: float = np.nan) -> Column:
        if name not in self.columns:
            return np.full(self.row_count, default)
        with np.errstate(invalid="ignore"):  # Damage can make a signalling NaN.
            return self.columns[name].astype(float)

    def integers(self, name: str, default: int) -> Column:
        """For flags and codes. Damage can make them anything, so they are clipped to 16 bits."""
        return np.nan_to_num(self.floats(name, default)).clip(-1, 65535).astype(int)

    def where(self, is_kept: Column) -> Self:
        columns = {name: column[is_kept] for name, column in self.columns.items()}
        return replace(self, columns=columns)


@dataclass(frozen=True)
class Log:
    topics: list[Topic]
    system: int  # The MAVLink system id.
    parameters: dict[str, float]
    # The UTC of boot time zero, in a log that is stamped in Unix time. It is 0 in any other.
    start_utc_s: float

    def instances(self, name: str) -> list[Topic]:
        return [topic for topic in self.topics if topic.name == name]

    def first_instance(self, name: str) -> Topic:
        if instances := self.instances(name):
            return instances[0]
        return Topic(name, 0, {"timestamp": np.zeros(0)})


def read_log(path: Path, topic_names: Collection[str]) -> Log:
    with path.open("rb") as file:
        if file.read(len(MAGIC)) != MAGIC:
            raise InputError(f"{path} is not a PX4 log; give the .ulg from the autopilot's SD card")
    try:
        from pyulog import ULog
    except ImportError as error:
        cure = install_command("ulog")
        raise InputError(f"reading a .ulg needs pyulog; run: {cure}") from error
    data = io.BytesIO(prefilter(path, topic_names, (_SYSTEM_PARAMETER, *MOUNT_PARAMETER_NAMES)))
    try:
        with redirect_stdout(io.StringIO()):  # It would print about damage, among our records.
            ulog = ULog(data)
    except Exception as error:
        raise InputError(
            f"{path} is too damaged to read ({error!r:.80}); copy it from the autopilot again"
        ) from error
    datasets = [dataset for dataset in ulog.data_list if "timestamp" in dataset.data]
    start_us = _unix_start_us([dataset.data["timestamp"] for dataset in datasets])
    topics = [
        Topic(dataset.name, dataset.multi_id, _from_start(dataset.data, start_us))
        for dataset in datasets
    ]
    parameters: dict[str, Any] = {
        name: value for name, value in ulog.initial_parameters.items() if isinstance(value, Real)
    }
    system = parameters.get(_SYSTEM_PARAMETER)
    return Log(topics, system if isinstance(system, int) else 1, parameters, start_us / 1e6)


def _unix_start_us(stamps_us: list[Column]) -> int:
    """A simulator in lockstep, or PX4 on Linux, may stamp in Unix time. This is 0 if it does not."""
    all_us = np.concatenate([np.zeros(0), *stamps_us])
    if not all_us.size or not _MIN_UNIX_US < np.median(all_us) < _MAX_UNIX_US:
        return 0
    # Damage can make any one stamp anything, so those far from the rest are passed over.
    near_us = all_us[np.abs(all_us - np.median(all_us)) < _MAX_LOG_US]
    return int(near_us.min(initial=np.median(all_us))) - _ASSUMED_BOOT_US


def _from_start(columns: dict[str, Column], start_us: int) -> dict[str, Column]:
    if not start_us:
        return columns
    return columns | {"timestamp": columns["timestamp"].astype(float) - start_us}
