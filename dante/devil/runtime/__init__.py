"""An element while its DEVIL runs.

- `served_element`: what the main loop keeps for each element, and the publishing of its record.
- `runner`: calling the class's code, and turning each result or exception into a report.
- `acquisition`: running a measurement on demand.
- `workers`: where the runner runs, which is the main loop or a thread.
- `failure_reporter`: telling the consoles when a control routine fails or recovers.
"""
