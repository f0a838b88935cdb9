"""Logical elements, which have no hardware of their own and are made of other elements.

elements.py    the classes KNB (a knob) and ORB (an orbit)
members.py     parses and checks their column `members`
knob_file.py   keeps a knob's value in a file
"""
