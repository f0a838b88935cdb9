"""A plant that does not run and has a store in SQLite, and reading its log."""

from dante.store.queries import query_store


def make_folder(path):
    (path / "data").mkdir()
    (path / "plant.toml").write_text('name = "test"')
    return path


def logged(folder):
    """The number before the last word of each row, and the texts of the gaps."""
    found = query_store(folder, "log")["rows"]
    gaps = " ".join(row.text for row in found if row.code == "logGap")
    return [int(row.text.split()[-2]) for row in found if row.code != "logGap"], gaps
