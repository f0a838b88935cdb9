"""Fuzzing the readers of other control systems' files. Each gives a result or a DanteError, and nothing else."""

import contextlib
import tempfile
from pathlib import Path
from random import Random

from chaos.fuzz.damage import mutated
from dante.errors import DanteError
from dante.importing.importer import ImportOptions, import_files
from dante.operations.datasets.epics_formats import parse_epics_file
from dante.supervisor.config.check import check_plant

_IMPORTED = {
    "a.db": rb"""include "b.template"
record(ai, "$(P)PS${N=1}:I") { field(DESC, "A \"b\" \xb0") field(EGU, A) field(HIHI, "5") field(HHSV, MAJOR) }
record(ao, "$(P)PS1:SETI") { field(DRVH, 9) field(PREC, 2) alias("X") info(a, {"b": [1, "}"]}) }
record("*", X) { field(LOW, -1) field(LSV, 1) field(HYST, 0.125) }
record(bi, "A:B:Mode-Sts") { field(ONAM, On) } record(bo, "A:B:Mode-Sel") { field(ONAM, On) }
record(ai, "A:B:V") { field(PINI, YES) field(FLNK, "A:B:W") } record(lsi, "A:B:W") { field(SIZV, 80) }
substitute "N=2"
expand("b.template", x) { macro(N, "3") }
""",
    "b.template": b'record(waveform, "$(P)W$(N=$(M=0))") { field(FTVL, DOUBLE) field(NELM, 16) }\n',
    "c.substitutions": b'global {M=1}\nfile b.template { pattern {N, P} {1, "$(P)a{b}"} }\nfile "a.db" { {N=2, Q=} }\n',
    "d.txt": b"A:B 1 Monitor\npva://BPM1:X\npva://BPM1:Y\ntango://h:1/a/b/c/temp#dbase=no\na/b/c/volt\na:b.DESC$ # c\n",
    "e.req": b'RO $(P)A.VAL 3\nfile "d.txt", P=$(P)B,N=1\n',
    "f.csv": b'PV;description;unit\nA:1;"=a;b";V\n',
    "g.xml": b"<engineconfig><!-- a --><channel><name>A:1</name></channel></engineconfig>",
}
_SAVED = {
    "a.snap": b"--- Start BURT header\nTime: Fri Feb  7 16:08:31 2025\nType: Absolute\n--- End BURT header\n"
    b'A 1 1.5e+00 % c\nRO B 3 a " " \\0\n',
    "a.sav": b"# autosave R5.3 Automatically generated - 250207-160831\n! 1 not connected\n#B Search Issued\n"
    b'A.VAL 1\nC @array@ { "1" "2" }\n<END>\n',
}
_SYNTAX = b"$(){}\"',=#\\:./ \n-"


def _damaged(sound: bytes, rng: Random) -> bytes:
    data = bytearray(mutated(sound, rng) if rng.random() < 0.5 else sound)
    for _ in range(rng.choice((0, 1, 3))):
        at = rng.randint(0, len(data))
        data[at : at + rng.randrange(2)] = [rng.choice(_SYNTAX)]
    return bytes(data)


def imports(rng: Random) -> None:
    """Whatever an import makes of damaged files passes `dante check`."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, chosen = Path(scratch), rng.choice(list(_IMPORTED))
        for name, sound in _IMPORTED.items():
            (folder / name).write_bytes(_damaged(sound, rng) if name == chosen or rng.random() < 0.1 else sound)
        try:
            result = import_files([folder / chosen], ImportOptions(["P=LAB:"]))
        except DanteError:
            return
        (plant := folder / "plant").mkdir()
        (plant / "plant.toml").write_text('name = "fuzzed"\n')
        (plant / "elements.csv").write_text(result.elements, encoding="utf-8")
        check_plant(plant)


def saved_values(rng: Random) -> None:
    for name, sound in _SAVED.items():
        with contextlib.suppress(DanteError):
            parse_epics_file(_damaged(sound, rng).decode(errors="replace"), name)
