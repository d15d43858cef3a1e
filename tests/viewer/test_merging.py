"""The page's changes and the file's are joined key by key, and nothing is lost unasked."""

import pytest

from irpipe.viewer.merging import IF_FOUND, merge

BOX, MOVED, OTHER = ({"box": [n, n, 9, 9]} for n in range(3))
PATH, DRAGGED = {"path": [[0, 0, 0], [9, 9, 500]]}, {"path": [[1, 1, 0], [9, 9, 500]]}


def drawing(*regions, rois=PATH):
    return {"rois": rois, "frames.start_s": None, "regions": list(map(list, regions))}


def in_file(rois=PATH, **regions):
    return drawing(*([name, shape, name] for name, shape in regions.items()), rois=rois)


def regions_of(answer):
    return {name: shape for name, shape, _ in answer["drawing"]["regions"]}


BASE = drawing(["ear", BOX, "1"])


def test_different_keys_of_one_shape_are_both_kept():
    page = drawing(["lobe", MOVED, "1"], rois=DRAGGED)
    file = in_file(PATH | {"width_px": 3}, ear=BOX | {"emissivity": 0.97})
    answer = merge(BASE, page, file, {})
    assert not answer["conflicts"]
    assert regions_of(answer) == {"lobe": MOVED | {"emissivity": 0.97}}
    assert answer["drawing"]["rois"] == DRAGGED | {"width_px": 3}


def test_a_region_that_the_file_renamed_keeps_the_pages_drag():
    answer = merge(BASE, drawing(["ear", MOVED, "1"]), in_file(lobe=BOX), {})
    assert (regions_of(answer), answer["conflicts"]) == ({"lobe": MOVED}, [])


@pytest.mark.parametrize(
    ("theirs", "expected"), [(OTHER, {"box 1": OTHER, "box 2": MOVED}), (MOVED, {"box 1": MOVED})]
)
def test_two_new_regions_of_one_name_are_both_kept_if_they_differ(theirs, expected):
    answer = merge(drawing(), drawing(["box 1", MOVED, "2"]), in_file(**{"box 1": theirs}), {})
    assert (regions_of(answer), answer["conflicts"]) == (expected, [])


@pytest.mark.parametrize(
    ("ours", "theirs", "key"),
    [
        ({"ear": MOVED}, {"ear": OTHER}, "regions.ear.box"),
        ({"ear": MOVED}, {"ear": {"circle": [1, 1, 1]}}, "regions.ear"),
        ({"ear": MOVED}, {}, "regions.ear"),
        ({}, {"ear": BOX | {"tube_is": "hidden"}}, "regions.ear"),
    ],
)
def test_a_key_that_both_changed_is_put_to_the_user(ours, theirs, key):
    sides = BASE, drawing(*([*region, "1"] for region in ours.items())), in_file(**theirs)
    assert [conflict["key"] for conflict in merge(*sides, {})["conflicts"]] == [key]
    for choice, expected in (("page", ours), ("file", theirs)):
        answer = merge(*sides, {key: choice})
        assert (regions_of(answer), answer["conflicts"]) == (expected, [])


def test_what_an_older_copy_takes_away_is_named():
    answer = merge(BASE, BASE, in_file(rois=None), {})
    assert (answer["drawing"], answer["removed"]) == (drawing(rois=None), ["rois", "regions.ear"])


def test_a_tube_in_the_file_wins_over_a_coil_that_was_only_being_looked_for():
    page = drawing(["a", BOX, "1"], rois=IF_FOUND)
    answer = merge(drawing(rois=None), page, in_file(), {})
    assert (answer["drawing"]["rois"], answer["conflicts"]) == (PATH, [])
