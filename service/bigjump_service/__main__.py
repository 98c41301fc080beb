from bigjump_service.cli import main

main()
