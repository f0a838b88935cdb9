"""Checking a plant's files, and the configuration that results."""
