from mpiopf.cli.entry import main

main()
