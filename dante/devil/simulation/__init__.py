"""Simulated hardware, for elements with the address `sim`."""
