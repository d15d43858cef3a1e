"""session.yaml as people save it, and as they get it wrong."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from irpipe import InputError
from irpipe.settings.session import open_session

TEXT = "# 22 °C\nexchanger: R4-36\nframes:\n  rate_hz: 6\nsurface:\n  emissivity: 0.862\n"


def opened(folder, content):
    (folder / "session.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
    return open_session(folder).settings


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end(tmp_path, encoding, line_end):
    settings = opened(tmp_path, TEXT.replace("\n", line_end).encode(encoding))
    assert (settings.frames.rate_hz, settings.surface.emissivity) == (6, 0.862)
    assert settings.exchanger.sets == 14


def test_numbers_and_names_mean_what_they_look_like(tmp_path):
    settings = opened(tmp_path, "frames: {path: 2018-12-12, rate_hz: 010, start_s: 1e1}")
    assert (settings.frames.path, settings.frames.rate_hz) == ("2018-12-12", 10)
    assert settings.frames.start_s == 10


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("exchangr: R4-36", "Did you mean 'exchanger'"),
        ("surface:\n  emissivity: 0,862", "plain number, with a point"),
        ("surface: {emissivity: 0,862}", "decimals with a point"),
        ("surface: {emissivity: yes}", "not yes or no"),
        ("surface: {emissivity: .nan}", "finite"),
        ("surface: 0.862", "key: value"),
        ("rois: auto\nrois: auto", "line 2: the key 'rois' is given twice"),
        ("frames:\n\trate_hz: 6", "line 2.*indent with spaces"),
        ("pipeline: !!python/object/apply:os.getcwd []", "line 1"),
        ("- a list", "key: value"),
        (LAUGHS, "too large"),
        ("a: &a [*a]", "too large"),
        ("a: " + "[" * 5000, "deeply nested"),
        ("#" * 1_000_001, "limit of 1 MB"),
    ],
    ids=lambda value: value[:24],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"session\.yaml.*{message}"):
        opened(tmp_path, text)


@given(st.integers(0, len(TEXT)), st.binary(max_size=6), st.integers(0, 8))
def test_mangled_bytes_are_read_or_refused(tmp_path, place, junk, cut):
    content = TEXT.encode()
    try:
        settings = opened(tmp_path, content[:place] + junk + content[place + cut :])
    except InputError as error:
        assert "session.yaml" in str(error)
    else:
        assert settings.pipeline == "thermography"


def test_a_folder_with_no_settings_points_to_init(tmp_path):
    with pytest.raises(InputError, match="irpipe init"):
        open_session(tmp_path)
