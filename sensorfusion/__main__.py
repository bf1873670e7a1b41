from sensorfusion.cli import main

main()
