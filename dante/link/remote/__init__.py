"""The side of the link that runs on a desk or a crate."""
