"""The processes of a running plant."""
