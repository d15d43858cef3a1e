"""Thermal-camera frames and a sensor log in, a tube's heat balance out, set by set.

The names in ``irpipe.__all__`` and ``irpipe.plots.__all__`` are the public interface, and keep
working in later releases. Every other module may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from irpipe._version import __version__
from irpipe.errors import InputError, IrpipeWarning

if TYPE_CHECKING:
    from irpipe import plots
    from irpipe.demo.session import write_demo
    from irpipe.engine.cubes import open_frames
    from irpipe.engine.registry import stage
    from irpipe.engine.runner import run
    from irpipe.readers.logs.dataset import open_log
    from irpipe.results.netcdf import open_results
    from irpipe.studies.transient.fit import fit
    from irpipe.studies.transient.stages import simulate
    from irpipe.viewer.painting import slider

__all__ = [
    "InputError",
    "IrpipeWarning",
    "__version__",
    "fit",
    "open_frames",
    "open_log",
    "open_results",
    "plots",
    "run",
    "simulate",
    "slider",
    "stage",
    "write_demo",
]

# Imported on first use, so that `irpipe --help` does not wait for xarray and numba.
_HOMES = {
    "fit": "irpipe.studies.transient.fit",
    "open_frames": "irpipe.engine.cubes",
    "open_log": "irpipe.readers.logs.dataset",
    "open_results": "irpipe.results.netcdf",
    "run": "irpipe.engine.runner",
    "simulate": "irpipe.studies.transient.stages",
    "slider": "irpipe.viewer.painting",
    "stage": "irpipe.engine.registry",
    "write_demo": "irpipe.demo.session",
}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("irpipe.plots")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'irpipe' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
