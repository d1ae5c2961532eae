from emuray.cli import main

main()
