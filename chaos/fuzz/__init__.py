"""Seeded fuzzing of the C core, the readers of the map and the message parsers."""
