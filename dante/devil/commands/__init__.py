"""A command's way through a DEVIL: parsing, queueing, running and halting."""
