"""The memory map that all CPUs share: its layouts, mailboxes, records, log areas and message formats."""
