"""`python -m emuray`."""

from emuray.cli import main

main()
