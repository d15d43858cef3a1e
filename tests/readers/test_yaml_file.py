"""YAML with tags and values that cannot be meant."""

import pytest

from irpipe import InputError
from irpipe.readers.yaml_file import read_yaml

TAGGED = ["!!bool x", "!!bool ''", "!!float x", "!!float ''", "!!int [1]", "!!int ²", "!!map x"]
TAGGED += ["!!binary aGk=", "!!set {a}", "!!omap [a: 1]", "!!timestamp {a: 1}", "!!seq x", "!x y"]
UNTAGGED = ["9" * 5000, "=", "{[a]: b}", "{<<: 1}", "*nowhere", '"\\ud800"', '"a\\0"']
UNTAGGED += ['"\\UFFFFFFFF"', '"\\U00110000"', "1" + ":59" * 200 + ".5"]


@pytest.mark.parametrize("value", TAGGED + UNTAGGED, ids=lambda value: ascii(value[:16]))
def test_a_bad_value_is_refused_with_the_files_name(tmp_path, value):
    path = tmp_path / "session.yaml"
    path.write_text(f"pipeline: sensors\ndescription: {value}\n", encoding="utf-8")
    with pytest.raises(InputError, match=r"session.yaml(, line 2|: not YAML)"):
        read_yaml(path)


def test_sound_tags_and_merges_are_read(tmp_path):
    path = tmp_path / "session.yaml"
    path.write_text("a: &one {b: !!str 5, c: !!float 2}\nd: {<<: *one, e: !!bool yes}\n")
    assert read_yaml(path)["d"] == {"b": "5", "c": 2.0, "e": True}
