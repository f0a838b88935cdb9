"""Datasets: saving, comparing and restoring the machine's settings."""
