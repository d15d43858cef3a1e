"""Which files of a results folder are irpipe's, and what they were made from."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

MANIFEST = ".irpipe.json"
# What irpipe writes into each kind of file that has room for its name.
_SIGNATURES = {
    ".nc": b"irpipe_version",
    ".json": b'"irpipe_version"',
    ".html": b'<meta name="generator" content="irpipe ',
}


def manifest_bytes(files: Mapping[str, bytes], record: Mapping[str, Any]) -> bytes:
    sizes = {name: len(data) for name, data in files.items()}
    return json.dumps({**record, "files": sizes}, indent=1).encode()


def read_manifest(folder: Path) -> dict[str, Any]:
    """What irpipe recorded when it last wrote to the folder. Empty if it never did."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        # Only plain names, so that an edited manifest cannot reach outside the folder.
        files = {name: size for name, size in manifest["files"].items() if Path(name).name == name}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}
    return {**manifest, "files": files}


def own_files(folder: Path, new: Mapping[str, bytes]) -> list[str]:
    """The names of what irpipe wrote to the folder, which the ``new`` files may replace.

    Copying often loses the hidden manifest. The files then have to show whose they are: by
    irpipe's name inside them, or by being a table that results.nc lists or whose heading is ours.
    """
    if manifest := read_manifest(folder):
        return list(manifest["files"])
    signed = [n for n in dict.fromkeys([*new, "report.html"]) if _is_signed(folder / n)]
    tables = [
        name for name in new if name.endswith(".csv") and _begins_as(folder / name, new[name])
    ]
    listed = [table for name in signed if name.endswith(".nc") for table in _tables(folder / name)]
    return list(dict.fromkeys([*signed, *tables, *listed])) if signed else []


def _is_signed(file: Path) -> bool:
    signature = _SIGNATURES.get(file.suffix)
    return signature is not None and file.is_file() and signature in file.read_bytes()


def _begins_as(file: Path, table: bytes) -> bool:
    """Whether the file's first three columns are the table's. Later ones vary with the run."""
    if not file.is_file():
        return False
    ours, theirs = (text.partition(b"\n")[0].split(b",")[:3] for text in (table, file.read_bytes()))
    return ours == theirs


def _tables(results_file: Path) -> list[str]:
    import h5netcdf

    with suppress(OSError, ValueError, KeyError), h5netcdf.File(results_file) as file:
        names = {variable.attrs.get("csv_table") for variable in file.variables.values()}
        return [f"{name}.csv" for name in names if name and Path(name).name == name]
    return []
