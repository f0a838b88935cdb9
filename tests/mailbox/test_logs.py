import pytest
from hypothesis import given
from hypothesis import strategies as st

from dante.mailbox._core import MapFault
from tests.mailbox.core_objects import log_over, numbered, other_process, private, shared


@given(st.lists(st.binary(max_size=60), min_size=1, max_size=60))
def test_a_log_keeps_its_newest_entries_and_a_reader_goes_on_where_it_was(entries):
    log, position = log_over(private(16 + 256)), 0
    for entry in entries:
        log.append(entry)
        position, new = log.read(position)
        assert new == [entry]
    _, kept = log.read(0)
    assert kept == entries[-len(kept) :]
    assert len(kept) >= min(len(entries), 3)


def test_a_reader_that_is_lapped_gets_whole_entries_in_order(tmp_path):
    log = log_over(shared(tmp_path / "log", 16 + 2048))
    source = """
        log = log_over(memory)
        for number in range(500_000):
            log.append(numbered(number))
    """
    position, last = 0, -1
    with other_process(tmp_path / "log", source):
        while last < 499_999:
            position, entries = log.read(position)
            for entry in entries:
                number = int.from_bytes(entry[:4], "little")
                assert number > last
                assert entry == numbered(number)
                last = number


@pytest.mark.parametrize("damaged", [slice(0, 8), slice(16, 24)])
def test_a_damaged_log_is_a_fault(damaged):
    memory = private(16 + 64)
    log = log_over(memory)
    log.append(b"x" * 40)
    memory[damaged] = b"\x7f" * 8
    for access in (lambda: log.read(0), lambda: log.append(b"y" * 40)):
        with pytest.raises(MapFault):
            access()
