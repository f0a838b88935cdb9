"""An answer from the store is as large as it needs to be, and says what it lacks."""

import errno
import os
import time
import tracemalloc

import numpy
import pytest
from typer.testing import CliRunner

from dante.cli import app
from dante.client.reading import history as client
from dante.client.reading.history import read_history
from dante.mailbox.logs import LogEntry
from dante.store import history, log, queries
from dante.store.post_mortems import FrozenPostMortem
from dante.store.samples import DOUBLE, GOOD, NUMBER_SAMPLE, TRACE_SAMPLE, ArchiveChannel, channel_id

SECOND = 10**9
START = int(time.time()) - 1000
pytestmark = pytest.mark.parametrize("store", ["sqlite"])


def write_values(written, values, name="QUATM001.current", kind="float", unit="A"):
    """`values` are by the second."""
    channel = ArchiveChannel(channel_id(name), name, kind, unit)
    stamped = [(channel.id, (START + at) * SECOND, value) for at, value in values.items()]
    covered = (START + max(values)) * SECOND
    if kind.endswith("[]"):
        items = [(number, at, GOOD, value.tobytes()) for number, at, value in stamped]
        written.write(channels=[channel], items=items, covered=covered)
    else:
        numbers = b"".join(NUMBER_SAMPLE.pack(*sample, GOOD) for sample in stamped)
        written.write(channels=[channel], numbers=numbers, covered=covered)


def command(written, *words):
    return CliRunner().invoke(app, [*map(str, words), "--plant", str(written.folder)])


def write_waves(written, count):
    write_values(written, {at: numpy.full(4096, float(at)) for at in range(count)}, "SCPTM001.wave", "float[]")


@pytest.mark.parametrize("points", [None, 10_000])
def test_a_history_of_waveforms_takes_memory_near_its_own_size(written, points, monkeypatch):
    monkeypatch.setattr(history, "_PAGE_BYTES", history._PAGE_BYTES // 16)  # as the answer is a small one
    monkeypatch.setattr(
        queries, "read_store_setting", lambda _: "sqlite"
    )  # which reserves a buffer that it does not touch
    write_waves(written, 100)
    read_history(written.folder, "SCPTM001.wave", START, START, None)  # for its imports
    tracemalloc.start()
    try:
        found = read_history(written.folder, "SCPTM001.wave", START, START + 99, points)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert [wave[0] for wave in found.values] == list(range(100))
    assert peak < 2 * sum(wave.nbytes for wave in found.values)


def test_a_history_is_reduced_to_a_bound_in_bytes_and_says_so(written, monkeypatch):
    monkeypatch.setattr(client, "DEFAULT_BYTES", 1 << 20, raising=False)
    write_waves(written, 100)
    whole = read_history(written.folder, "SCPTM001.wave", START, START + 900, 10_000)
    monkeypatch.setattr(history, "_PAGE_BYTES", 70_000)
    found = read_history(written.folder, "SCPTM001.wave", START, START + 99, 10_000)
    assert found.times.tolist() == whole.times[whole.quality == "good"].tolist()
    assert 1 << 19 < sum(wave.nbytes for wave in found.values) <= 1 << 20
    assert (found.reduced, found.values[0][0], found.values[-1][0]) == (True, 0, 99)
    assert "more than 1 MiB" in found.notes[0]
    result = command(written, "history", "SCPTM001.wave", "--all", "--max-mib", 0.25, "--csv", "-")
    assert (len(result.stdout.splitlines()) <= 10, "more than 0.25 MiB" in result.stderr) == (True, True)


def test_old_samples_keep_their_unit_and_a_change_of_it_is_told(written):
    write_values(written, {0: 1.0}, unit="")
    write_values(written, {10: 2000.0}, unit="mA")
    write_values(written, {20: 2.0}, unit="A")
    early, late, both = (
        read_history(written.folder, "QUATM001.current", START + since, START + until, None)
        for since, until in ((0, 10), (20, 20), (10, 20))
    )
    assert [answer.unit for answer in (early, late, both)] == ["mA", "A", "A"]
    assert [client.warn_of_unit_change(answer).notes for answer in (early, late)] == [(), ()]
    with pytest.warns(UserWarning, match="changed its unit"):
        assert client.warn_of_unit_change(both).earlier_units == ((pytest.approx(START + 10, abs=1e-3), "mA"),)
    result = command(written, "history", "QUATM001.current", "--since", "1h")
    assert [line.split(" ", 2)[2] for line in result.stdout.splitlines()][:3] == ["1.0 mA", "2000.0 mA", "2.0 A"]
    assert "was in mA until" in result.stderr


def test_old_arrays_keep_their_type_and_samples_of_another_kind_are_told(written):
    write_values(written, {0: 1.0})
    write_values(written, {10: numpy.array([1, 2])}, kind="int[]")
    write_values(written, {20: numpy.array([1.5])}, kind="float[]")
    found = read_history(written.folder, "QUATM001.current", START, START + 20, None)
    assert [array.tolist() for array in found.values] == [[1, 2], [1.5]]
    assert "had the type float until" in found.notes[0]


def test_history_takes_a_selection_of_elements(written):
    for number in (1, 2, 3):
        write_values(written, {0: number}, f"QUATM00{number}.current")
    lines = command(written, "history", "qua*[12].current").stdout.splitlines()
    assert {line.split()[1] for line in lines} == {"QUATM001.current", "QUATM002.current"}
    assert command(written, "history", "QUATM001,QUATM009.current").exit_code


def test_an_export_that_finds_no_room_fails_and_leaves_the_earlier_one(written, monkeypatch):
    write_values(written, {0: 1.0})
    export = ("history", "QUATM001.current", "--csv", written.folder / "out.csv")
    assert command(written, *export).exit_code == 0
    earlier = export[-1].read_bytes()
    write_values(written, {5: 2.0})

    def no_room(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", no_room)
    assert "No space left" in str(command(written, *export).exception)
    assert export[-1].read_bytes() == earlier


def test_a_choice_from_the_log_that_hides_a_gap_says_so(written):
    written.write(
        entries={"command": [LogEntry(1, 10, 0, b"anna\n100 SETT QUATM001 1")]}, rows=[log.gap_row(20, 1, "why")]
    )
    doubts = [
        written.query("log", **wanted)["doubt"] for wanted in ({"user": "anna"}, {"user": "anna", "until": 15}, {})
    ]
    assert ["logGap" in doubt for doubt in doubts] == [True, False, False]


def test_answers_say_that_the_end_of_a_run_still_waits_for_the_store(written):
    write_values(written, {0: 1.0})
    (written.folder / "data/unstored.jsonl").write_text("[]")
    for words in (["log"], ["history", "QUATM001.current"], ["post-mortem"]):
        assert "not in the store yet" in command(written, *words).stderr


def test_a_post_mortem_says_that_its_log_is_cut_and_its_export_that_cycles_are_missing(written):
    rows = [log.LogRow(at, 1, "error", at, None, None, None, "x", None) for at in range(1, 2100)]
    trace = ("QUATM001.current", "float", "A", TRACE_SAMPLE.pack(40, GOOD, 8) + DOUBLE.pack(1.5))
    written.write(rows=rows, post_mortems=[FrozenPostMortem(2100, "trip", "why", 0, 2200, 7, 1, [trace])])
    assert "only the 2000 rows" in command(written, "post-mortem", "show").stdout
    assert "7 control cycles" in command(written, "post-mortem", "show", "--csv", "-").stderr
