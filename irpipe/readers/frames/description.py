"""Says how a recording is read, for `irpipe inspect` and the report."""

import numpy as np

from irpipe._common.arrays import Array
from irpipe._common.words import counted, listed
from irpipe.readers.frames.camera_range import count_faults, limits_of
from irpipe.readers.frames.recording import Recording

_SAMPLE_FRAMES = 3
_SHOWN_SETTINGS = ("emissivity", "reflected_C", "distance_m", "humidity_percent", "air_C")


def describe_recording(recording: Recording, times_s: Array | None = None) -> list[tuple[str, str]]:
    """(label, text) for its format, size, times, unit, range and what was passed over.

    ``times_s`` are the times in use, if not the files' own. Warnings are not repeated here.
    """
    rows, columns = recording.shape
    names = (recording.name_of(at) for at in (0, len(recording) - 1))
    ends = dict.fromkeys(name.removeprefix(f"{recording.path.name}, ") for name in names)
    camera = recording.camera
    lines = {
        "Format": recording.format,
        "Frames": f"{len(recording):,} ({' to '.join(ends)})",
        "Size": f"{counted(rows, 'row')} of {counted(columns, 'pixel')}",
        "Times": _times(recording, times_s),
        "Started": _started(recording),
        "Unit": recording.unit_source,
        "Range": _range(recording),
        "Camera": ", ".join(f"{key} {camera[key]:g}" for key in _SHOWN_SETTINGS if key in camera),
        "Passed over": listed(recording.passed_over, 6),
    }
    return [(label, text) for label, text in lines.items() if text]


def _times(recording: Recording, used_s: Array | None) -> str:
    times_s = recording.times_s if used_s is None else used_s
    if len(recording) == 1:
        return "a single frame, at 0 s"
    if times_s is None:
        return "none in the files, so frames.rate_hz is needed"
    source = recording.time_source if times_s is recording.times_s else "frames.rate_hz"
    step_s = np.median(np.diff(times_s))
    return f"0 to {times_s[-1]:.6g} s, usually {step_s:.4g} s apart, from {source}"


def _started(recording: Recording) -> str:
    if recording.started is None:
        return ""
    clock = f"{recording.started:%Y-%m-%d %H:%M:%S} by the camera's clock"
    if recording.utc_offset_s is None:
        return clock
    hours, minutes = divmod(round(abs(recording.utc_offset_s) / 60), 60)
    return f"{clock}, UTC{'-' if recording.utc_offset_s < 0 else '+'}{hours:02}:{minutes:02}"


def _range(recording: Recording) -> str:
    places = np.unique(np.linspace(0, len(recording) - 1, _SAMPLE_FRAMES).astype(int)).tolist()
    pixels, _ = recording.reader_for(places)()
    count_faults(pixels, limits_of({}))
    if not (known := pixels[np.isfinite(pixels)]).size:
        return ""
    sample = f" in {len(places)} sample frames" * (len(places) < len(recording))
    return f"{known.min():.1f} to {known.max():.1f} C{sample}"
