"""A sheet of a workbook as the text of a CSV frame, so that the same rules read both."""

import io
import json
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from irpipe._common.limits import MAX_LOG_BYTES
from irpipe._common.words import listed
from irpipe.errors import InputError, suggestion
from irpipe.readers.frames.csv.buffer import Span
from irpipe.readers.frames.csv.survey import holds_frame
from irpipe.readers.frames.overrides import setting
from irpipe.readers.tables.workbook import cells_as_json


@dataclass(frozen=True)
class Sheet:
    """Gives the sheet of that name, or else the only one that holds a frame."""

    name: str | None = None

    def __call__(self, span: Span) -> bytes:
        texts, found = _as_frames(span.file, Path(span.file).stat().st_mtime_ns)
        if self.name is not None and self.name not in texts:
            raise InputError(
                f"{span.name}: it has no sheet {self.name!r}. {suggestion(self.name, texts)}"
            )
        if self.name is None and len(found) > 1:
            raise InputError(
                f"{span.name}: the sheets {listed(found)} each hold a frame. Choose one, as in "
                f"{setting('variable', found[0])}."
            )
        name = self.name or next(iter(found or texts), "")
        return texts.get(name, b"")[span.start :][: span.length]


# Opening a frame looks at it several times, and each reading starts a process.
@lru_cache(maxsize=4)
def _as_frames(file: str, changed_ns: int) -> tuple[dict[str, bytes], list[str]]:
    """Each sheet's text, and the names of those that begin like a frame."""
    path, lines = Path(file), defaultdict(list)
    if path.stat().st_size > MAX_LOG_BYTES:
        raise InputError(
            f"{path.name}: over {MAX_LOG_BYTES // 10**6} MB, the limit for a workbook."
        )
    rows = map(json.loads, io.BytesIO(cells_as_json(Path(path.name), path.read_bytes())))
    for sheet, _, cells in rows:
        lines[sheet].append("\t".join(cells).encode(errors="replace") + b"\n")
    texts = {sheet: b"".join(own) for sheet, own in lines.items()}
    return texts, [sheet for sheet, text in texts.items() if _is_frame(file, text)]


def _is_frame(file: str, text: bytes) -> bool:
    return holds_frame(Span(file, convert=lambda _: text))


def holds_frames(file: Path) -> bool:
    """Whether any of its sheets does."""
    try:
        return bool(_as_frames(str(file), file.stat().st_mtime_ns)[1])
    except (InputError, OSError):
        return False
