"""Progress, warnings and errors: one line each, on standard error."""

import sys


def say(message: str) -> None:
    print(" ".join(message.splitlines()), file=sys.stderr, flush=True)
