"""Sequences: a plant's own Python procedures."""
