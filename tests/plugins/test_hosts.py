"""Which hosts count as loopback. No socket is opened."""

import pytest

from sensorfusion_plugins.drivers.video.streams import _address
from sensorfusion_plugins.hosts import is_loopback


def test_only_localhost_and_loopback_addresses_count():
    assert all(map(is_loopback, ("localhost", "127.0.0.1", "127.9.9.9", "::1")))
    assert not any(map(is_loopback, ("", "0.0.0.0", "192.0.2.1", "127.0.0.1.invalid")))


@pytest.mark.parametrize("host", ["127.0.0.1", "127.1", "localhost", "[::1]"])
def test_udp_video_on_loopback_listens_on_no_other_address(host):
    _, options = _address(f"udp://{host}:5600")
    assert options["localaddr"] == host.strip("[]")
