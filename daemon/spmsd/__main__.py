from spmsd.cli.app import main

main()
