"""Which keys are said to have had no effect."""

import pytest

from irpipe.settings import Settings
from irpipe.settings.usage import unused_keys

TUBE = {"kind": "tube", "sets": 4, "inner_mm": 5}


@pytest.mark.parametrize(
    ("exchanger", "used", "useless"),
    [
        ("R4-36", "sets", []),
        # Only a default is looked at.
        ("R4-36", "arrangement", ["exchanger"]),
        ({"sets": 4, "coil_diameter_mm": 90}, "kind", ["exchanger"]),
        ({"preset": "R4-36", "wall_mm": 1.2}, "sets", ["exchanger.wall_mm"]),
        # The wall changes the preset's volume.
        ({"preset": "R4-36", "wall_mm": 1.2}, "set_volume_m3", []),
        ({"preset": "R4-36", "sets": 7}, "sets", ["exchanger.preset"]),
        (TUBE, "sets", ["exchanger.inner_mm"]),
        (TUBE, "inner_mm", ["exchanger.sets"]),
    ],
)
def test_a_key_counts_if_it_is_declared_or_acts_through_one_that_is(exchanger, used, useless):
    given = {"exchanger": exchanger}
    assert unused_keys(Settings.model_validate(given), given, [f"exchanger.{used}"], []) == useless


def test_a_section_stands_for_its_keys_unless_one_did_not_apply():
    given = {"log": {"sheet": "a", "path": "b"}, "fluid": "T66"}
    settings = Settings.model_validate(given)
    assert unused_keys(settings, given, ["log"], ["log.sheet"]) == ["log.sheet", "fluid"]
