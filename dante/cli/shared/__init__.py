"""What several commands share.

options.py      common options, and the plant, reader and console that they select
output.py       values, tables, warnings and the progress line
records.py      an element's record as one line
waiting.py      waiting for commands, and halting them at Ctrl-C
action_log.py   putting what a command did into the plant's log
"""
