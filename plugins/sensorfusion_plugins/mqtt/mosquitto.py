"""Starts Mosquitto on loopback, with the configuration that is shipped beside this file."""

import getpass
import os
import re
import shutil
import socket
import subprocess
import time
from importlib.resources import files
from pathlib import Path

from sensorfusion.plugin import InputError, LinkAddress

_LOOPBACK = "127.0.0.1"
_START_TIMEOUT_S = 10.0
_STOP_TIMEOUT_S = 5.0
# Its installers put it in folders that a user's PATH often lacks.
_USUAL_FOLDERS = (
    "/usr/sbin",
    "/usr/local/sbin",
    "/opt/homebrew/sbin",
    r"C:\Program Files\mosquitto",
)
_HOW_TO_INSTALL = (
    "there is no broker, and Mosquitto is not installed; run `sudo apt install mosquitto` or "
    "`brew install mosquitto`, get it from mosquitto.org for Windows, or name a broker"
)


class LocalBroker:
    """With port 0 it takes any free port, and keeps nothing once it has stopped."""

    def __init__(self, folder: Path, port: int) -> None:
        self._is_temporary = port == 0
        self._port = port or _free_port()
        self._folder = folder.absolute() / str(self._port)
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> tuple[LinkAddress, str]:
        """Returns its address, and what to tell the user."""
        link = LinkAddress("mqtt", _LOOPBACK, self._port)
        if self._is_listening():
            return link, f"one is already at {link}, so that is used"
        self._launch()
        deadline_s = time.monotonic() + _START_TIMEOUT_S
        while not self._is_listening():
            if not self._is_running() or time.monotonic() > deadline_s:
                raise InputError(f"Mosquitto did not start; {self._folder / 'log.txt'} says why")
            time.sleep(0.02)
        return link, f"Mosquitto is at {link}, for this computer only"

    def restart_if_dead(self) -> bool:
        if self._process is None or self._is_running():
            return False
        self._launch()
        return True

    def stop(self) -> None:
        if self._process:
            self._process.terminate()
            try:
                self._process.wait(_STOP_TIMEOUT_S)
            except subprocess.TimeoutExpired:
                self._process.kill()
        if self._is_temporary:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _launch(self) -> None:
        folders = os.pathsep.join([os.environ.get("PATH", ""), *_USUAL_FOLDERS])
        program = shutil.which("mosquitto", path=folders)
        if program is None:
            raise InputError(_HOW_TO_INSTALL)
        config = self._folder / "mosquitto.conf"
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            config.write_text(configuration(self._folder, self._port), "utf-8")
            with (self._folder / "log.txt").open("wb") as log:
                # In a session of its own, Ctrl-C reaches only the base, which can then finish with it.
                self._process = subprocess.Popen(
                    [program, "-c", config], stdout=log, stderr=log, start_new_session=True
                )
        except OSError as error:
            raise InputError(
                f"cannot start Mosquitto in {self._folder}: {error.strerror}; name a broker"
            ) from error

    def _is_running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def _is_listening(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex((_LOOPBACK, self._port)) == 0


def configuration(folder: Path, port: int) -> str:
    text = files(__package__).joinpath("mosquitto.conf").read_text("utf-8")
    text = text.replace("/var/lib/mosquitto/", f"{folder}{os.sep}")
    text = re.sub(r"(?m)^listener \d+", f"listener {port}", text)
    if os.name == "posix" and os.geteuid() == 0:
        # Mosquitto would otherwise change from root to a user who cannot save in the folder.
        text += f"user {getpass.getuser()}\n"
    return text


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind((_LOOPBACK, 0))
        port: int = probe.getsockname()[1]
        return port
