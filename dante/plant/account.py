"""Who runs this process, for a plant that has no users of its own."""

import os
import pwd


def account_name() -> str:
    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:  # as in a container
        return f"uid{os.getuid()}"
