"""One Excel workbook of all the tables."""

import math
from collections.abc import Mapping
from io import BytesIO

import pandas as pd


def workbook(tables: Mapping[str, pd.DataFrame]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font

    book = Workbook()
    book.remove(book.active)
    for name, table in tables.items():
        sheet = book.create_sheet(name)
        for row, values in enumerate([table.columns, *table.astype(object).to_numpy()], 1):
            for column, value in enumerate(values, 1):
                if isinstance(value, float) and not math.isfinite(value):
                    value = None if math.isnan(value) else str(value)
                cell = sheet.cell(
                    row, column, ILLEGAL_CHARACTERS_RE.sub("", value) if isinstance(value, str) else value
                )
                if isinstance(value, str):
                    cell.data_type = "s"  # a name that starts with = is not a formula
        for cell in sheet[1]:
            cell.font = Font(bold=True)
            sheet.column_dimensions[cell.column_letter].width = (
                120 if table.shape[1] == 1 else max(14, len(str(cell.value)) + 3)
            )
        sheet.freeze_panes = "A2"
    content = BytesIO()
    book.save(content)
    return content.getvalue()
