"""Who may write through the EPICS gateway."""

from dante.gateways.epics.rights import is_listed_writer


def test_a_writer_may_be_tied_to_one_address():
    writers = ["anna", "bob@192.0.2.7", "carl@lab"]
    assert all(
        is_listed_writer(*who, writers) for who in [("anna", "127.0.0.1"), ("bob", "192.0.2.7"), ("carl@lab", "x")]
    )
    assert not any(is_listed_writer(name, "127.0.0.1", writers) for name in ("bob", "bob@192.0.2.7", "carl", "ann", ""))
