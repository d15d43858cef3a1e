"""Writes small SEQ, CSQ, FFF and radiometric JPEG files, in the shapes that cameras do."""

import struct

import cv2
import imagecodecs
import numpy as np

# An SC660's constants. With no air between, the equations have a short closed form.
CAMERA = {
    "emissivity": 0.95,
    "distance_m": 0.0,
    "reflected_C": 20.0,
    "air_C": 20.0,
    "window_C": 20.0,
    "window_transmission": 1.0,
    "humidity": 0.5,
    "r1": 21106.77,
    "r2": 0.012545258,
    "b": 1501.0,
    "f": 1.0,
    "o": -7340,
    "air": (0.006569, 0.01262, -0.002276, -0.00667, 1.9),
}
# 2019-12-31 23:59:59.500 UTC, so that every recording crosses the new year.
START_MS = 1_577_836_799_500


def noisy_counts(seed=0, shape=(24, 32)):
    ramp = np.linspace(17_000, 21_000, shape[1])
    return (ramp + np.random.default_rng(seed).normal(0, 10, shape)).astype(np.uint16)


def celsius(counts, **changes):
    """The temperatures of counts taken at no distance and through no window."""
    c = CAMERA | changes
    reflected = c["r1"] / (c["r2"] * (np.exp(c["b"] / (c["reflected_C"] + 273.15)) - c["f"]))
    own = (counts + float(c["o"]) - (1 - c["emissivity"]) * reflected) / c["emissivity"]
    return c["b"] / np.log(c["r1"] / (c["r2"] * own) + c["f"]) - 273.15


def record(counts, clock_ms=START_MS, *, form="plain", header=">", parts="<", **changes):
    """One FFF record. ``header`` and ``parts`` are their byte orders."""
    camera = _camera(CAMERA | changes, clock_ms, parts)
    kind, pixels = _pixels(counts, form, parts)
    picture = struct.pack(parts + "3H26x", 2, counts.shape[1], counts.shape[0]) + pixels
    entries = [
        (0x20, 1, 160, len(camera)),
        (0, 0, 0, 0),
        (1, kind, 160 + len(camera), len(picture)),
    ]
    return b"".join(
        [
            struct.pack(header + "4s16s3I32x", b"FFF", b"tests", 100, 64, len(entries)),
            *(struct.pack(header + "2H4I12x", *entry[:2], 100, 1, *entry[2:]) for entry in entries),
            camera,
            picture,
        ]
    )


def sequence(count, step_ms=100, **options):
    """The records of a SEQ or CSQ, whose pictures are ``noisy_counts(0)`` and on."""
    return [record(noisy_counts(i), START_MS + i * step_ms, **options) for i in range(count)]


def jpeg(content=b"", piece_bytes=1000):
    """A small colour picture that carries ``content`` as a FLIR camera would."""
    plain = cv2.imencode(".jpg", np.zeros((8, 8, 3), np.uint8))[1].tobytes()
    pieces = [content[at : at + piece_bytes] for at in range(0, len(content), piece_bytes)]
    segments = [
        struct.pack(">2H6s2B", 0xFFE1, len(piece) + 10, b"FLIR\0\1", number, len(pieces) - 1)
        + piece
        for number, piece in enumerate(pieces)
    ]
    return b"".join([plain[:2], *segments, plain[2:]])


def _camera(c, clock_ms, order):
    part = bytearray(2476)
    kelvin = [c[key] + 273.15 for key in ("reflected_C", "air_C", "window_C")]
    view = c["emissivity"], c["distance_m"], *kelvin, c["window_transmission"], 0, c["humidity"]
    struct.pack_into(order + "H", part, 0, 2)
    struct.pack_into(order + "8f", part, 0x20, *view)
    struct.pack_into(order + "3f", part, 0x58, c["r1"], c["b"], c["f"])
    struct.pack_into(order + "5f", part, 0x70, *c["air"])
    struct.pack_into(order + "if", part, 0x308, c["o"], c["r2"])
    struct.pack_into(order + "IIh", part, 0x384, *divmod(clock_ms, 1000), 300)
    return bytes(part)


def _pixels(counts, form, order):
    if form == "plain":
        return 2, counts.astype(order + "u2").tobytes()
    if form == "jpeg-ls":
        return 4, bytes(imagecodecs.jpegls_encode(counts)) + bytes(4)
    stored = counts.byteswap() if form == "swapped png" else counts
    return 3, cv2.imencode(".png", stored)[1].tobytes()
