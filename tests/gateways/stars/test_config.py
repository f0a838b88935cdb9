"""The key files and the lists in a plant's stars/ folder."""

import pytest

import dante
from dante.gateways.stars.config import StarsConfig


def config_with(folder, file, data):
    (folder / "stars").mkdir()
    (folder / "stars" / file).write_bytes(data)
    return StarsConfig(folder)


@pytest.mark.parametrize(
    "data", [b"\xef\xbb\xbfa>D Set\r\n", b"# rules\ra>D Set\r", b"\n\n a>D \t Set \n", b"# r\xe8gles\na>D Set"]
)
def test_a_rule_holds_however_its_file_was_saved(tmp_path, data):
    rules = config_with(tmp_path, "command_deny.cfg", data).command_rules()
    assert [rules.permits("a", "D", body) for body in ("Set 1", "Get", "@Set")] == [False, True, True]


def test_a_list_in_utf16_is_refused_and_not_taken_for_empty(tmp_path):
    with pytest.raises(dante.PlantError, match=r"command_deny\.cfg is not plain text"):
        config_with(tmp_path, "command_deny.cfg", "a>D Set\n".encode("utf-16")).check()


def test_every_line_of_a_key_counts_but_a_blank_one_is_no_keyword(tmp_path):
    config = config_with(tmp_path, "a.key", b"alpha\r\n#bravo\r\n\r\ndelta\r\n\r\n")
    assert [config.keyword("a", challenge) for challenge in (0, 1, 3, 5)] == ["alpha", "#bravo", "delta", "alpha"]
    with pytest.raises(dante.PlantError, match="line 5 is blank"):
        config.keyword("a", 4)
