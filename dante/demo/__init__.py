"""The demo: the ThomX storage ring, computed by accelerator-toolbox, as the simulated hardware of a plant.

- `devices` lists the hardware. `plant_files` writes the plant's folder, and copies `sequences/` into it.
- `ring` is the process that models the beam. It gets the orbit from `optics`.
- `plugin` makes that model known to the supervisor.
- `tour` prints the introduction in the terminal.
"""
