"""The system libraries that Qt needs."""
