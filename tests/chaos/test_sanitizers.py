"""Short forms of `make sanitize` and `make fuzz`."""

import pytest

from chaos.sanitize import Sanitized


@pytest.fixture(scope="module")
def sanitized(tmp_path_factory):
    return Sanitized(tmp_path_factory.mktemp("sanitized"))


def test_the_sanitizers_catch_a_deliberate_overrun(sanitized):
    assert sanitized.catches_an_overrun()


def test_fuzzing_under_the_sanitizers_finds_no_crash_and_no_hang(sanitized):
    result = sanitized.python(["-m", "chaos.fuzz", "--rounds", "10"], quiet=True)
    assert (result.returncode, result.stderr) == (0, "")
    assert "ring 300" in result.stdout


def test_the_core_passes_its_tests_within_one_process_under_the_sanitizers(sanitized):
    files = [f"tests/mailbox/test_{name}.py" for name in ("ring", "records", "logs")]
    result = sanitized.python(
        ["-m", "pytest", "-q", *files, "-k", "fault or damaged or lap or gather or round_robin"], quiet=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
