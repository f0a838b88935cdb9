"""Reading the DEVILs' records, for the archive and the alarms."""
