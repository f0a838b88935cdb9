"""The Logger, CPU 201. It stores the log, the archive and the post-mortems, and it raises the alarms.

- `__main__`: starts the process.
- `loop`: the main loop, which joins all the parts below.
- `plan`: the settings that the supervisor gives to the Logger, and their checks.
- `mailbox`: receives commands from CARON, and sends replies and notices.
- `services`: runs the commands that acknowledge or shelve an alarm, or trigger a post-mortem.
- `monitoring`: reads the DEVILs' records.
- `alarms`: decides which alarms are active.
- `post_mortems`: keeps the last seconds of the chosen elements, and freezes them at a trigger.
- `storage`: gathers what is to be stored, and writes it to the store (`dante.store`).
- `state_files`: `data/alarms.json` and `data/logger.json`.
- `clock`: notices when somebody sets the time of day.
"""
