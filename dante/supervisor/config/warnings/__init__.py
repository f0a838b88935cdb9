"""Warnings of what is allowed in a plant's files, but is almost surely a mistake. None keeps a plant from starting.

- `devices` finds rows that reach the wrong hardware, or the same hardware as another row.
- `bindings` finds bound elements that write the same channel, or nothing.
- `rows` finds limits, alarms, groups and classes that will not do what their author expects.
- `files` finds settings that have no effect, and files that are ignored or cannot work.
"""
