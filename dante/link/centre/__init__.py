"""The centre's side of the link."""
