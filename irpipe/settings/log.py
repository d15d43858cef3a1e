"""The `log` section."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from irpipe.settings.base import Positive, Section


class Log(Section):
    """The logger's file. Needed only for what the file leaves open, or to overrule a guess."""

    path: str | list[str] | None = None
    """The file, a folder to look in, or a list of files to join on time. By default, the file in
    the session's folder (or its `log` or `logs`) that is named `log` or has the needed columns."""
    sheet: str | None = None
    """A workbook's sheet, or a TDMS group. By default, the one that has the columns."""
    columns: dict[str, str] = Field(default_factory=dict)
    """Our name, then the file's heading or its place: `{cold_in_C: RTD 1, time_s: column 2}`.
    A name in another unit, such as `flow_gpm`, also gives the unit."""
    units: dict[str, str] = Field(default_factory=dict)
    """Our name, then a unit, which overrules the file's with a warning. The keys `temperature`,
    `flow` and `pressure` cover every such column that states none."""
    constants: dict[str, float | str] = Field(default_factory=dict)
    """Our name, then a reading that never changed: `{flow_lpm: 9.5, room_C: 22}`. With all the
    needed columns, no file is needed."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year, where the dates leave it open."""
    rate_hz: Positive | None = None
    """Rows a second, for a log with no sound column of elapsed time."""
    step_s: Annotated[float, Field(ge=0, le=1e9)] | None = None
    """Averages the rows over steps of this many seconds, where 0 keeps every row. By default every
    row is kept up to two million rows times sets, and a longer log is averaged to fit that."""
    header_row: Annotated[int, Field(ge=0)] | None = None
    """The line or row of the headings, counted from 1 as an editor does. 0 says there are none.
    Of joined files, this and `first_row` are for the first and for any with its headings."""
    first_row: Annotated[int, Field(ge=1)] | None = None
    """The line or row at which the readings begin, counted from 1."""
    separator: str | None = None
    """What stands between the cells of a text file: `tab`, `space`, or a character in quotes."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, in quotes. The other mark then groups thousands."""
    encoding: str | None = None
    """A text file's encoding, by Python's name for it: `cp1251`, `shift_jis`, `utf-16`."""

    @property
    def paths(self) -> list[str]:
        """`path` as a list, which is empty if it is not given."""
        return [self.path] if isinstance(self.path, str) else self.path or []

    @field_validator("path", "constants", mode="wrap")
    @classmethod
    def _one_message(cls, given: Any, validate: Any) -> Any:
        """pydantic would complain once for each type that a value may have."""
        values = given.values() if isinstance(given, dict) else given
        for value in values if isinstance(given, dict | list) else [given]:
            if isinstance(value, bool) or not isinstance(value, str | int | float):
                raise ValueError(f"{value!r} should be one number or word.")
        return validate(given)
