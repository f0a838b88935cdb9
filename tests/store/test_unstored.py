"""The file of batches that wait for the store, when it is cut or damaged."""

import os

import pytest

from dante.mailbox.logs import LogEntry
from dante.store.batch import Batch, dump_batch
from dante.store.unstored import UnstoredFile
from dante.supervisor.crash_recovery import close_store
from tests.store.plain_plant import logged, make_folder


@pytest.fixture
def folder(tmp_path):
    return make_folder(tmp_path)


def commands(first, count):
    entries = [LogEntry(number, number, 0, b"anna\n100 SETT A %d x" % number) for number in range(first, first + count)]
    return Batch(1, 1, first, entries={"command": entries}, places={"command": 0})


@pytest.mark.parametrize("from_release", [False, True])
@pytest.mark.parametrize(("cut", "least"), [(10, 300), (1000, 280), (9000, 150)])
def test_a_cut_file_of_unstored_batches_costs_its_tail_and_the_log_says_so(folder, from_release, cut, least):
    batches, path = [commands(first, 100) for first in (1, 101, 201)], folder / "data/unstored.jsonl"
    if from_release:
        path.write_text("".join(f"{dump_batch(batch)}\n" for batch in batches))
    else:
        UnstoredFile(folder).save(batches)
    os.truncate(path, path.stat().st_size - cut)
    assert close_store(folder) == ""
    values, gaps = logged(folder)
    assert values == list(range(1, max(len(values), least) + 1))
    assert ("unstored.jsonl" in gaps, path.exists()) == (True, False)


@pytest.mark.parametrize(
    ("spoil", "left"),
    [
        (lambda lines: lines[:-1], [1, 2]),
        (lambda lines: [], []),
        (lambda lines: [*lines[:2], b"\0\xff" * 40 + b"\n", lines[3]], [1, 3]),
        (lambda lines: [*lines[:2], lines[2].replace(b'"run": 1', b'"run": []'), lines[3]], [1, 3]),
    ],
    ids=["a whole line", "all", "garbage", "a wrong type"],
)
def test_a_missing_or_damaged_line_of_unstored_batches_costs_only_itself(folder, spoil, left):
    UnstoredFile(folder).save([commands(first, 1) for first in (1, 2, 3)])
    path = folder / "data/unstored.jsonl"
    path.write_bytes(b"".join(spoil(path.read_bytes().splitlines(keepends=True))))
    close_store(folder)
    values, gaps = logged(folder)
    assert (values, "unstored.jsonl" in gaps) == (left, True)
