"""`make bench`: DANTE through its public API, and PyTango on the same work in the same run."""
