from ssp_cli.main import main

main()
