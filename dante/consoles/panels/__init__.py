"""The panels. `dante.consoles.registry` lists them."""
