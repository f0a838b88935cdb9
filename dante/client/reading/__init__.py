"""Reading a plant: its records, alarms and status from the map, and its history from the store."""
