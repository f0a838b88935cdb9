"""The panels. `dante.consoles.panels.registry` lists them."""
