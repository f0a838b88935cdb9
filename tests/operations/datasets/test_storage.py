"""Saving datasets in a plant."""

import os

import pytest

from dante import DanteError
from dante.operations import Dataset, list_datasets, load_dataset, save_dataset
from tests.operations.datasets.samples import FORMAT_2, STORED


def test_a_dataset_is_never_overwritten_unasked_nor_left_half_written(make_plant, monkeypatch):
    folder = make_plant("name,devil\n").folder
    path = save_dataset(STORED, "golden", folder)
    with pytest.raises(DanteError, match="exists"):
        save_dataset(Dataset({"QUATM001": {"setpoint": 1}}), "golden", folder)
    for name in ("..", ".hidden", ""):
        with pytest.raises(DanteError, match="no name"):
            save_dataset(STORED, name, folder)

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(DanteError, match="No space"):
        save_dataset(Dataset({"QUATM001": {"setpoint": 1}}), "golden", folder, replace=True)
    assert (path.read_text(), list(path.parent.iterdir()), list_datasets(folder)) == (FORMAT_2, [path], ["golden"])
    with pytest.raises(DanteError, match="Did you mean golden"):
        load_dataset("goldn", folder)


def test_what_root_saves_in_another_accounts_plant_is_that_accounts(make_plant):
    folder = make_plant("name,devil\n").folder
    if os.geteuid() == 0:  # anybody else can only check that the files are their own
        os.chown(folder, 12345, 54321)
    path = save_dataset(STORED, "golden", folder)
    assert {made.stat().st_uid for made in (path, path.parent, path.parent.parent)} == {folder.stat().st_uid}
