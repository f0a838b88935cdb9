"""Making a plant's element list from the files of another control system: `dante init --from`.

Reading the files:

    macros.py         EPICS's macros
    input_files.py    finds and reads the files, within limits
    tokens.py         the words of databases and of substitution files
    database.py       EPICS databases
    substitutions.py  substitution files
    channel_lists.py  plain lists of channels, and request files

Making elements:

    channels.py       `ImportedChannel`: what is known of one channel, from its name or from its server
    records.py        the channels of an EPICS record, with their types and alarm limits
    devices.py        gathers a device's channels into one element
    element_table.py  the elements' names and DEVILs, and the text of elements.csv
    report.py         what was left out, assumed or changed
    importer.py       all these steps in order
"""
