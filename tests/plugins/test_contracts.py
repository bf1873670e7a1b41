import json

import pytest

from sensorfusion.testing import check_driver, check_sink


@pytest.mark.parametrize("role", ["position", "orientation", "sensor"])
def test_mavlink_keeps_the_contract(role):
    check_driver("mavlink", role)


@pytest.mark.parametrize("name", ["sbs", "geojson", "csv", "log"])
def test_sink_keeps_the_contract(name):
    written = check_sink(name)
    if name == "geojson":
        assert json.loads(written)["features"]
