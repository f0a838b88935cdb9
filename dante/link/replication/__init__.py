"""How windows and statuses are copied from one host's map into another's."""
