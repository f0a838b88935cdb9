"""Sequences: a plant's own procedures, which are the Python files under its `sequences/`.

sequence.py   finds and loads a sequence, parses its arguments, and runs it
tracking.py   follows its commands, to finish or halt them and to release its elements
runner.py     the program that runs one in a process of its own
process.py    starts and follows that process, for a console's panel
"""
