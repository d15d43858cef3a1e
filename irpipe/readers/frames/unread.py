"""Names the formats that irpipe does not read, and says what to do instead."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from irpipe.readers.frames.flir.jpeg import JPEG_START, segments

_EXPORT = "Export its temperatures as CSV or TIFF with {}."
_COLOURS = "It holds colours or grey levels, not temperatures. Use the camera's radiometric files."
_PICKLE = "It is never loaded, since it can run code. Save the frames with numpy.save."
_KNOWN = (
    ((".is2", ".is3", ".is5"), "a Fluke file", _EXPORT.format("SmartView")),
    ((".bmt", ".vmt"), "a Testo file", _EXPORT.format("IRSoft").replace("CSV or TIFF", "XLSX")),
    ((".irb",), "an InfraTec file", _EXPORT.format("IRBIS")),
    ((".ravi",), "an Optris film", _EXPORT.format("PIX Connect")),
    ((".hrv",), "a Hikmicro film", _EXPORT.format("HIKMICRO Analyzer")),
    ((".ats", ".sfmov", ".ptw"), "a FLIR science camera's film", _EXPORT.format("Research Studio")),
    ((".tmc", ".tfc"), "a TeAx film", _EXPORT.format("ThermoViewer")),
    ((".hcc",), "a Telops film", _EXPORT.format("the maker's program")),
    ((".mp4", ".avi", ".mov", ".wmv", ".mkv"), "a video", _COLOURS),
    ((".bmp", ".gif"), "a picture", _COLOURS),
    ((".png",), "a PNG picture", "If it holds 16-bit counts, save it as TIFF."),
    ((".pkl", ".pickle"), "a Python pickle", _PICKLE),
)
_APP3 = 0xE3
# Hikmicro puts its counts after the picture, and no camera's JPEG is longer than this.
_MAX_JPEG_BYTES = 20_000_000
_MAX_TRIED = 20


def unread_format(file: Path) -> str | None:
    """What the file is and what to do with it, if it is of a known kind that is not read."""
    for suffixes, kind, mend in _KNOWN:
        if file.suffix.lower() in suffixes:
            return f"it is {kind}, which irpipe does not read. {mend}"
    with suppress(OSError), file.open("rb") as stream:
        if stream.read(3) == JPEG_START:
            in_app3 = any(marker == _APP3 and size > 100 for marker, size in segments(stream))
            stream.seek(0)
            return _jpeg(stream.read(_MAX_JPEG_BYTES), in_app3, file.name)
    return None


def _jpeg(content: bytes, in_app3: bool, name: str) -> str:
    if in_app3 and (b"DJI" in content[:2000] or name.upper().startswith("DJI")):
        maker, program = "DJI", "DJI's Thermal SDK"
    elif b"HDRI" in content:
        maker, program = "Hikmicro", "HIKMICRO Analyzer"
    elif in_app3:
        maker, program = "such as DJI or InfiRay", "the maker's program"
    else:
        return "it is an ordinary JPEG, with colours but no temperatures that irpipe can find."
    return (
        f"it holds another maker's thermal data ({maker}), and irpipe reads only FLIR's "
        f"radiometric JPEG. {_EXPORT.format(program)}"
    )


def first_unread(folder: Path, names: Iterable[str], with_pictures: bool) -> str | None:
    """The same for a folder, with the file's name. A camera's own file comes before a picture."""
    by_suffix = {Path(name).suffix.lower(): name for name in sorted(names, reverse=True)}
    said = [
        f"{name}: {cause}"
        for name in list(by_suffix.values())[:_MAX_TRIED]
        if (cause := unread_format(folder / name))
    ]
    thermal = [sentence for sentence in said if "Export its" in sentence]
    return next(iter(thermal or (said if with_pictures else ())), None)
