"""The supervisor: it starts a plant's processes, keeps them running, and logs people in.

- `loop` is its main loop, and serves the requests of other processes. `__main__` runs it in the background.
- `control` starts, reloads and stops a plant from outside. The command line uses it.
- `config` checks the plant's files, and `catalogue` finds the element classes.
- `processes` makes the map, and starts and restarts the processes that share it.
- `logins` checks personal codes and writes the consoles' grants. `action_log` logs what people do.
- `instance_lock` keeps a plant from running twice. `crash_recovery` saves the log of a plant that was killed.
"""
