"""The file of batches that wait for the store, when it is cut or damaged."""

import json
import os

import pytest

from dante.mailbox.logs import LogEntry
from dante.store.batch import Batch, dump_batch
from dante.store.queries import query_store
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


@pytest.mark.parametrize("is_saved_again", [False, True])
@pytest.mark.parametrize(("version", "element"), [(1, "DH*T*001"), (2, "DH*T*001"), (3, None)])
def test_an_error_in_an_old_file_keeps_the_element_that_its_detail_names(folder, version, element, is_saved_again):
    head = "261221-060659.767 • ERRO 300 deviceError      DEVILcontrol     "
    texts = [f"{head}DH*T*001: it is hotter than QUATM001.", f"{head}12345678 bytes were lost.", "damaged QUATM001"]
    entries = [LogEntry(number, number, 0, text.encode()) for number, text in enumerate(texts, 1)]
    batch = Batch(1, 1, 1, entries={"error": entries, "warning": entries}, places={"error": 0, "warning": 0})
    _, fields = json.loads(dump_batch(batch))
    (folder / "data/unstored.jsonl").write_text(json.dumps([version, fields]) + "\n")
    if is_saved_again:  # the store is still away at the end of the next run
        UnstoredFile(folder).save(UnstoredFile(folder).load())
    assert close_store(folder) == ""
    rows = query_store(folder, "log")["rows"]
    for kind in ("error", "warning"):
        found = [(row.text, row.element) for row in rows if row.kind == kind]
        assert found == list(zip(texts, [element, None, None], strict=True))
