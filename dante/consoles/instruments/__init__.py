"""The virtual instruments."""
