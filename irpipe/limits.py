"""Sizes past which input is refused. Each is well above anything a lab records."""

MAX_FRAME_SIDE = 4096
MAX_FRAMES = 1_000_000
MAX_YAML_BYTES = 1_000_000
MAX_YAML_NODES = 50_000
MAX_LOG_BYTES = 256_000_000
MAX_LOG_ROWS = 2_000_000
MAX_LOG_COLUMNS = 1_000
MAX_SETS = 1_000
