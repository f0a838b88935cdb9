"""The demo: the ThomX storage ring, computed by accelerator-toolbox, as the hardware of a plant."""
