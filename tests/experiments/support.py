"""Call a script's `main` as the command line would."""

import sys
from unittest import mock


def exit_code(main, *flags):
    with mock.patch.object(sys, "argv", ["x", *map(str, flags)]):
        try:
            main()
        except SystemExit as stop:
            return stop.code
    return 0
