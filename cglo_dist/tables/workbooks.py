"""A workbook's sheets as CSV text, so that titles, units and totals are handled in one place."""

import csv
import io
import re
from typing import IO, Any

MOST_CELLS = 20_000_000
_THREE_DECIMALS = re.compile(r"-?\d+\.\d{3}")


def sheets_as_csv(workbook: IO[bytes]) -> dict[str, bytes]:
    """Each visible sheet that is not empty, by name. Raises ValueError with the library's cause."""
    import python_calamine as calamine

    try:
        book = calamine.load_workbook(workbook)
        shown = [
            s.name for s in book.sheets_metadata if s.visible == calamine.SheetVisibleEnum.Visible
        ]
        sheets = {name: book.get_sheet_by_name(name, load_merged_cells=False) for name in shown}
    except calamine.CalamineError as error:
        raise ValueError(str(error)) from None
    if sum(sheet.height * sheet.width for sheet in sheets.values()) > MOST_CELLS:
        raise ValueError(f"its sheets span over {MOST_CELLS:,} cells")
    return {name: _as_csv(sheet) for name, sheet in sheets.items() if sheet.start is not None}


def _as_csv(sheet: Any) -> bytes:
    """A sheet as CSV.

    Empty rows at the top are kept, so that messages give the right row number.
    """
    text = io.StringIO()
    text.write("\n" * sheet.start[0])
    rows = sheet.to_python(preserve_errors=True)
    csv.writer(text, lineterminator="\n").writerows([_spelt(cell) for cell in row] for row in rows)
    return text.getvalue().encode(errors="replace")


def _spelt(cell: Any) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return f"{text}0" if _THREE_DECIMALS.fullmatch(text) else text  # 1.234 could be 1234
    return " ".join(str(getattr(cell, "value", cell)).splitlines())  # an error has a `value`
