from gridcast_services.cli import main

main()
