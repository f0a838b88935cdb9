"""`python -m chaos.sanitize ARGUMENTS` is `python ARGUMENTS` with the C core under AddressSanitizer and UBSan."""

import ctypes
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Sequence
from pathlib import Path

from chaos.processes import ROOT

_FLAGS = "-std=c11 -O1 -g -shared -fPIC -fno-omit-frame-pointer -DPy_LIMITED_API=0x030B0000"
_SANITIZERS = "-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
_ADDR_NO_RANDOMIZE = 0x40000
# The core is told that there is more memory than there is.
_OVERRUN = """
import ctypes
from dante.mailbox._core import Records
small = ctypes.create_string_buffer(64)
Records((ctypes.c_char * 4096).from_address(ctypes.addressof(small))).read(0, 1024)
"""


class Sanitized:
    """A copy of the tree in `folder`, so that every process that is started there finds the same core."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        for name in ("dante", "chaos", "tests"):
            shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("*.so"))
        shutil.copy(ROOT / "pyproject.toml", folder)
        mailbox = folder / "dante" / "mailbox"
        sources = map(str, sorted(mailbox.glob("core/*.c")))
        flags = [*_FLAGS.split(), *_SANITIZERS.split(), f"-I{sysconfig.get_path('include')}"]
        subprocess.run(["gcc", *flags, *sources, "-o", mailbox / "_core.abi3.so"], check=True)
        runtime = subprocess.run(["gcc", "-print-file-name=libasan.so"], check=True, capture_output=True, text=True)
        self._environment = os.environ | {
            "LD_PRELOAD": runtime.stdout.strip(),
            "ASAN_OPTIONS": "detect_leaks=0",  # Python keeps much until it ends; the soak looks for leaks
            "UBSAN_OPTIONS": "print_stacktrace=1",
            "PYTHONMALLOC": "malloc",  # Python's own pools would hide the edges of its objects
            "PYTHONPATH": str(folder),
            "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
            "PYTEST_ADDOPTS": "-p pytest_timeout -W ignore::pytest.PytestConfigWarning --capture=sys",
        }

    def python(self, arguments: Sequence[str], quiet: bool = False) -> subprocess.CompletedProcess[str]:
        # The AddressSanitizer of gcc 12 fails at random in the wide address space of newer kernels.
        personality = ctypes.CDLL(None).personality
        return subprocess.run(
            [sys.executable, *arguments],
            cwd=self._folder,
            env=self._environment,
            capture_output=quiet,
            text=True,
            preexec_fn=lambda: personality(_ADDR_NO_RANDOMIZE),
        )

    def catches_an_overrun(self) -> bool:
        return "heap-buffer-overflow" in self.python(["-c", _OVERRUN], quiet=True).stderr


def main(arguments: Sequence[str]) -> int:
    with tempfile.TemporaryDirectory(prefix="dante-sanitize-") as folder:
        sanitized = Sanitized(Path(folder))
        if not sanitized.catches_an_overrun():
            sys.exit("AddressSanitizer let a deliberate overrun pass, so it is not at work. Is libasan installed?")
        return int(sanitized.python(arguments).returncode != 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
