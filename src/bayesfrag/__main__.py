from bayesfrag.cli import main

main()
