"""How the detail of the error `stopped` begins, for the causes that a sender has to recognise.

An error's frame does not say who stopped the command, so only this text tells a console's own STOP from another's.
Whoever writes or reads these texts takes them from here.
"""

RAMP_MEMBER_FAILED = "Another element of the ramp has failed"


def stopped_by(console: int) -> str:
    return f"Stopped by console {console}"
