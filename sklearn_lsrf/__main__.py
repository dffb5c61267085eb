"""``python -m sklearn_lsrf``, the same as the ``lsrf`` command."""

import sys

from ._command import main

if __name__ == "__main__":
    sys.exit(main())
