"""Cells of a spreadsheet that have no usable value."""

import re

UNSAVED = "#FORMULA!"  # stands for a formula with no saved value
MERGED = "#MERGED!"  # stands for a number that spans several cells
ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}
ERRORS[42] = "#N/A"  # by their codes in binary workbooks
_FAULT = re.compile(r"#[A-Z][A-Z/0_]{1,20}[!?]|Err:\d{3}")


def is_fault(text: str) -> bool:
    """#N/A is none, as people write it for a missing value."""
    return bool(_FAULT.fullmatch(text))


def error_text(shown: str) -> str:
    """Of a cell that its workbook marks as an error, which may be shown in any language."""
    if shown in ("#N/A", "#NV", "#N/D", "#N/B"):
        return "#N/A"
    return shown if is_fault(shown) else "#ERROR!"


def explained(text: str) -> tuple[str, str]:
    """What to call such a cell, and what is wrong with it."""
    if text == UNSAVED:
        return "The formula", "has no saved value; open the workbook and save it again"
    if text == MERGED:
        return "The number", "is merged over several cells; give each cell its own, or a blank"
    return f"'{text}'", "is a spreadsheet's error; correct or blank it"
