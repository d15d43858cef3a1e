"""Every kind of log, for the commands that meet a folder with no session.yaml."""

from os import PathLike
from pathlib import Path

from irpipe.readers.logs.coil import coil_fields
from irpipe.readers.logs.dataset import TIMED, likely_logs
from irpipe.readers.logs.fields import Hints, Layout
from irpipe.studies.evaporator.log import evaporator_fields
from irpipe.studies.shell_and_tube.exchanger import shell_and_tube_fields
from irpipe.studies.storage.energy import storage_fields

# By the pipeline that each rig has with no camera.
# In a tie the first wins, and a coil's log is the likeliest.
LAYOUTS: dict[str, Layout] = {
    "sensors": coil_fields,
    "storage": storage_fields,
    "shell-and-tube": shell_and_tube_fields,
    "evaporator": evaporator_fields,
}


def find_logs(folder: str | PathLike[str]) -> list[Path]:
    """The files in a folder that look like logs. Frames and notes do not."""
    return likely_logs(Path(folder), list(LAYOUTS.values()), Hints(), least=TIMED)
