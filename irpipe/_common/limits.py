"""Sizes past which input is refused. Each is well above anything a lab records."""

MAX_FRAME_SIDE = 4096
MAX_FRAMES = 1_000_000
MAX_YAML_BYTES = 1_000_000
MAX_YAML_NODES = 50_000
MAX_LOG_BYTES = 256_000_000
MAX_LOG_ROWS = 2_000_000
MAX_LOG_COLUMNS = 1_000
MAX_LOG_CELLS = 30_000_000
MAX_SETS = 1_000
# An array that can only be inflated whole, into a temporary file.
MAX_INFLATED_BYTES = 8_000_000_000
# What is held in memory at once: a chunk of an HDF5 file, or a page of a TIFF.
MAX_CHUNK_BYTES = 256_000_000
# Of an array's size to its file's, once it is larger than a chunk. Real frames reach about 10.
MAX_COMPRESSION = 100
