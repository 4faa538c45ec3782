from bayesloc.cli.app import main

main()
