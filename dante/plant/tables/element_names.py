"""Reading the element names and groups of a plant that is not running."""

from pathlib import Path

from dante.mailbox.selector import Selector, members_by_group, words_of
from dante.plant.check_report import CheckReport
from dante.plant.tables.elements import MAX_ELEMENTS, REQUIRED_COLUMNS
from dante.plant.tables.table import Table, find_table
from dante.plant.text_files import plant_encoding


def read_selector(folder: Path) -> Selector:
    """Return a selector from the element list, with no check of its rows. Raises PlantError if it is unreadable."""
    path, encoding = find_table(folder, "elements"), plant_encoding(folder)
    table = Table(path, REQUIRED_COLUMNS, MAX_ELEMENTS, CheckReport(), encoding=encoding)
    groups = {row.cells.get("name", "").upper(): words_of(row.cells.get("groups", "")) for row in table.rows}
    return Selector(groups, members_by_group(groups.items()))
