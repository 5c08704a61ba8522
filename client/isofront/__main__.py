from isofront.cli.main import main

main()
