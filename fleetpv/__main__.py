from fleetpv.cli import main

main()
