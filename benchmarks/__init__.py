"""`make bench`: DANTE through its public API, and its peers on the same work in the same run."""
