"""An element while its DEVIL runs: its class's code, its worker and its record."""
