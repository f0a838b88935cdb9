"""The demo without a screen: one command that moves the orbit, through the public API."""

import shlex
import time
from pathlib import Path

import numpy
from numpy.typing import NDArray

from dante.client import Console
from dante.demo import plant_files

_STEP_AMPERES = 2.0
_BARS = " ▁▂▃▄▅▆▇█"


def show_one_command(console: Console) -> None:
    corrector = plant_files.HORIZONTAL[0]
    before, setpoint = _fresh_orbit(console), console.get(f"{corrector}.setpoint")
    if numpy.isnan(before).any():
        print(
            f"There is no beam to move. With the magnets and the RF right, `dante send TRIG {plant_files.KICKER}` injects."
        )
        return
    target = setpoint + (_STEP_AMPERES if setpoint <= 0 else -_STEP_AMPERES)
    print(f"The stored beam is {console.get(f'{plant_files.BEAM_CURRENT}.current'):.1f} mA. Its horizontal orbit:")
    print(_picture(before))
    print(f"$ dante send SETT {corrector} {target:g}")
    console.send("SETT", corrector, target).wait()
    print(_picture(_fresh_orbit(console)))
    console.send("SETT", corrector, setpoint).wait()
    print(f"{corrector} is back at {setpoint:g} A.")


def _fresh_orbit(console: Console) -> NDArray[numpy.float64]:
    time.sleep(0.4)  # for the model and then the monitors to follow
    return console.vector("BPM*.x").get()


def _picture(orbit: NDArray[numpy.float64]) -> str:
    heights = numpy.clip(numpy.nan_to_num(orbit) * 2 + 4.5, 1, 8).astype(int)
    return f"    {''.join(_BARS[height] for height in heights)}   RMS {numpy.sqrt(numpy.mean(orbit**2)):.3f} mm"


def next_steps(folder: Path, program: str) -> str:
    commands = {
        "status": "every CPU and its state",
        "list": "the elements",
        f"send SETT {plant_files.HORIZONTAL[0]} 2": "move a corrector",
        f"watch {plant_files.MONITORS[0]}": "and see the orbit follow",
        f"send SWTC {plant_files.CAVITY} off": "lose the beam",
        "alarms": "which raises an alarm",
        "post-mortem show": "and makes a post-mortem that names the command",
        f"send SWTC {plant_files.CAVITY} on": "then",
        f"send TRIG {plant_files.KICKER}": "inject again",
        "console": "the screen, where there is a display",
    }
    lines = [f"    {program} {command:24}  # {what}" for command, what in commands.items()]
    return "\n".join(["Try these in another terminal:", f"    export DANTE_PLANT={shlex.quote(str(folder))}", *lines])
