"""`irpipe export`: a run or a campaign as one Excel workbook.

Each table keeps the headings and the rows of its CSV file, so that a script reads either alike.
"""

import csv
import errno
import json
import math
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import xarray as xr

from irpipe._common.files import expanded, write_safely
from irpipe._common.words import printable
from irpipe._version import __version__
from irpipe.errors import InputError
from irpipe.results.netcdf import RESULTS_FILE, open_results, results_in
from irpipe.results.publish import read_manifest
from irpipe.results.tables import tables_of

# Excel's limits. The headings take one of the rows.
MOST_ROWS, _MOST_COLUMNS, _LONGEST_NAME = 1_048_576, 16_384, 31
_SIGNATURE = "Written by irpipe"
_VERDICTS = {True: "passed", False: "not passed", None: "not checked"}
# A campaign's tables are only CSV, so a column's name is all that gives its unit and its kind.
_UNIT_ENDINGS = {
    **{"_W_m2K": "W/m2 K", "_kJ_m3K": "kJ/m3 K", "_W_K": "W/K", "_K_W": "K/W", "_per_lpm": "min/L"},
    **{"_lpm": "L/min", "_kW": "kW", "_kJ": "kJ", "_W": "W", "_K": "K", "_C": "degC"},
    **{"_mm": "mm", "_s": "s", "diameter_in": "in", "length_in": "in"},
}
_NAMES = {"run", "unit", "branch", "group", "source", "outliers", "session", "detail"}
_WIDTHS = {"detail": 100, "text": 120, "assumed": 100, "replaced by": 40, "meaning": 60}
_WIDTHS |= {"name": 32, "check": 24, "run": 24, "value": 24, "column": 36, "table": 18}


@dataclass(frozen=True)
class Sheet:
    name: str
    headings: Sequence[str]
    rows: Iterable[Sequence[Any]]
    count: int = 0
    # The unit and the meaning of each column of a table.
    labels: Sequence[tuple[str, str]] = ()


def export_workbook(results: Path, to: Path) -> list[str]:
    """Writes the workbook, whole or not at all. Returns a sentence for each table left out."""
    results, to = expanded(results), expanded(to)
    if to.suffix.lower() != ".xlsx":
        raise InputError(f"{to}: a workbook's name ends in .xlsx. Give a name like results.xlsx.")
    is_run = results.is_file() or results_in(results)
    summary, tables = _of_run(open_results(results)) if is_run else _of_campaign(results)
    left_out = {
        table.name: f"The table {table.name} has {table.count:,} rows and {len(table.headings):,} "
        f"columns, which is more than Excel can hold, so it is left out. It is in {table.name}.csv."
        for table in tables
        if table.count >= MOST_ROWS or len(table.headings) > _MOST_COLUMNS
    }
    tables = [table for table in tables if table.name not in left_out]
    sheets = [*_front_sheets(summary, list(left_out.values())), *tables, _columns(tables)]
    try:
        _check_ours(to)
        to.parent.mkdir(parents=True, exist_ok=True)
        write_safely(to, partial(_write, sheets))
    except PermissionError as error:
        if not to.exists():
            raise
        cause = (
            "cannot be replaced, most likely because it is open in Excel. Close it and export "
            "again, or give another name. The old workbook is kept."
        )
        raise PermissionError(errno.EACCES, cause, str(to)) from error
    return list(left_out.values())


def _check_ours(to: Path) -> None:
    """A slip in the name must not cost the user a workbook of their own, such as a log."""
    if not to.exists() or (to.is_file() and not to.stat().st_size):
        return
    with suppress(zipfile.BadZipFile, KeyError, IsADirectoryError), zipfile.ZipFile(to) as book:
        if _SIGNATURE.encode() in book.read("docProps/core.xml"):
            return
    raise InputError(
        f"{to}: irpipe did not write this file, and will not replace it. Move it, or give another "
        "name with --to."
    )


def _of_run(results: xr.Dataset) -> tuple[dict[str, Any], list[Sheet]]:
    attrs = results.attrs
    summary = {key: json.loads(attrs.get(key, "[]")) for key in ("checks", "assumptions")}
    summary |= {
        key: attrs.get(key) for key in ("session", "pipeline", "irpipe_version", "warnings")
    }
    summary["description"] = json.loads(attrs.get("settings", "{}")).get("description")
    summary["figures"] = []
    for name, one in results.data_vars.variables.items():
        if one.ndim == 0:
            limit = results.variables.get(one.attrs.get("ancillary_variables"))
            known = None if limit is None else limit.values.item()
            summary["figures"].append((name, one.values.item(), known, *_label(one)))
    return summary, [
        Sheet(
            table.name,
            list(table.columns),
            (row for rows in table.blocks(_values) for row in rows),
            len(table),
            [_label(one) for one in table.columns.values()],
        )
        for table in tables_of(results)
    ]


def _label(variable: xr.Variable) -> tuple[str, str]:
    unit = str(variable.attrs.get("units", ""))
    return "" if unit == "1" else unit, str(variable.attrs.get("long_name", ""))


def _values(values: Any, heading: str) -> list[Any]:
    # Through text, so that a single-precision 0.1 is not shown as 0.100000001.
    is_short = values.dtype.kind == "f" and values.dtype.itemsize < 8
    return list((values.astype(str).astype(float) if is_short else values).tolist())


def _of_campaign(folder: Path) -> tuple[dict[str, Any], list[Sheet]]:
    if not all((folder / name).is_file() for name in ("runs.csv", "fits.csv")):
        raise InputError(
            f"{folder}: there is no {RESULTS_FILE} here, and no campaign. Give a folder that "
            "`irpipe run` or `irpipe campaign` wrote."
        )
    names = read_manifest(folder).get("files") or sorted(file.name for file in folder.iterdir())
    tables = [_from_csv(folder / name) for name in names if name.endswith(".csv")]
    lost = {"warnings": ["This campaign's warnings and assumptions are in its report.html."]}
    summary = dict(read_manifest(folder).get("summary") or lost)
    runs = next((table.count for table in tables if table.name == "runs"), None)
    summary["figures"] = [("campaign", folder.resolve().name), ("runs", runs)]
    return summary, tables


def _from_csv(file: Path) -> Sheet:
    try:
        with file.open(encoding="utf-8-sig", newline="") as opened:
            headings, *rows = csv.reader(opened)
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(
            f"{file}: missing, or no longer as irpipe wrote it. Run the campaign again."
        ) from error

    def typed(text: str, heading: str) -> Any:
        with suppress(ValueError):
            if heading not in _NAMES:
                return float(text)
        # In CSV an apostrophe keeps text from being a formula. A workbook has no need of it.
        return re.sub(r"^'(?=\s*[=+@-])", "", text)

    units = [next((u for end, u in _UNIT_ENDINGS.items() if h.endswith(end)), "") for h in headings]
    cells = [list(map(typed, row, headings)) for row in rows]
    return Sheet(file.stem, headings, cells, len(rows), [(unit, "") for unit in units])


def _front_sheets(summary: dict[str, Any], left_out: list[str]) -> list[Sheet]:
    """The summary, the checks, the warnings and the assumptions."""
    about = ("session", "description", "pipeline", "irpipe_version")
    figures: list[tuple[Any, ...]] = [(key, summary[key]) for key in about if summary.get(key)]
    figures += [("note", None, None, None, sentence) for sentence in left_out]
    found = summary.get("checks", [])
    whose = ["run"] if any("run" in check for check in found) else []
    checks = [
        [*(check[key] for key in whose), check["name"], _VERDICTS[check["passed"]], check["detail"]]
        for check in found
    ]
    assumed = [(one["assumption"], one["setting"]) for one in summary.get("assumptions", [])]
    headings = ["name", "value", "95 % limit", "unit", "meaning"]
    return [
        Sheet("summary", headings, figures + summary["figures"]),
        Sheet("checks", [*whose, "check", "verdict", "detail"], checks),
        Sheet("warnings", ["text"], [[text] for text in summary.get("warnings") or []]),
        Sheet("assumptions", ["assumed", "replaced by"], assumed),
    ]


def _columns(tables: Sequence[Sheet]) -> Sheet:
    rows = [
        (table.name, heading, *label)
        for table in tables
        for heading, label in zip(table.headings, table.labels, strict=True)
    ]
    return Sheet("units", ["table", "column", "unit", "meaning"], rows)


def _write(sheets: Sequence[Sheet], file: BinaryIO) -> None:
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    book = Workbook(file, {"constant_memory": True, "use_zip64": True})
    book.set_properties({"comments": f"{_SIGNATURE} {__version__}"})
    bold = book.add_format({"bold": True, "bottom": 1})
    wrapped = book.add_format({"text_wrap": True, "valign": "top"})
    for sheet, name in zip(sheets, _sheet_names(sheets), strict=True):
        page = book.add_worksheet(name)
        page.freeze_panes(1, 0)
        for column, heading in enumerate(sheet.headings):
            width = _WIDTHS.get(heading, max(12, len(heading) + 2))
            page.set_column(column, column, width, wrapped if width >= 100 else None)
            _write_text(page, 0, column, heading, bold)
        for column, (unit, meaning) in enumerate(sheet.labels):
            if note := "\n".join(filter(None, [meaning, unit and f"Unit: {unit}"])):
                page.write_comment(0, column, printable(note), {"x_scale": 2})
        for row, cells in enumerate(sheet.rows, 1):
            for column, value in enumerate(cells):
                if isinstance(value, bool):
                    page.write_boolean(row, column, value)
                elif isinstance(value, int | float):
                    if math.isfinite(value):
                        page.write_number(row, column, value)
                elif value:
                    _write_text(page, row, column, str(value))
    try:
        book.close()
    except FileCreateError as error:
        raise error.args[0] from None


def _write_text(page: Any, row: int, column: int, text: str, *style: Any) -> None:
    """Always as text, and never as a formula, a link or markup."""
    text = printable(text)
    if text.startswith("<r>") and text.endswith("</r>"):
        # The library would copy this into the file as XML.
        page.write_rich_string(row, column, text[0], text[1], text[2:], *style)
    else:
        page.write_string(row, column, text, *style)


def _sheet_names(sheets: Sequence[Sheet]) -> Iterator[str]:
    """Names that Excel allows, since a stage of the user's may call its table anything."""
    taken = {"history"}
    for sheet in sheets:
        name = stem = re.sub(r"[][:*?/\\']", "_", printable(sheet.name))[:_LONGEST_NAME] or "table"
        number = 1
        while name.casefold() in taken:
            number += 1
            name = f"{stem[: _LONGEST_NAME - 5]} ({number})"
        taken.add(name.casefold())
        yield name
