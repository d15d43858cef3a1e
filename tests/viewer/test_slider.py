import io

import dask.array
import matplotlib
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from PIL import Image

import irpipe


def test_the_slider_reads_only_the_frames_that_it_shows():
    read = []

    def frame(block_id):
        read.append(block_id[0])
        return np.full((1, 6, 8), block_id[0], np.float32)

    chunks = (1,) * 101, (6,), (8,)
    pixels = dask.array.map_blocks(frame, chunks=chunks, meta=np.empty((0, 0, 0), np.float32))
    image, controls = irpipe.slider(xr.DataArray(pixels), limits=(0, 100)).children
    controls.children[1].value = 60
    assert read == [0, 60]
    expected = np.multiply(matplotlib.colormaps["inferno"](0.6)[:3], 255)
    assert_allclose(Image.open(io.BytesIO(image.value)).getpixel((300, 300)), expected, atol=2)


def test_one_picture_is_refused():
    with pytest.raises(irpipe.InputError, match=r"\(time, y, x\)"):
        irpipe.slider(xr.DataArray(np.zeros((4, 4))))
