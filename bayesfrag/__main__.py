"""`python -m bayesfrag` runs the command line."""

from bayesfrag.cli.app import main

if __name__ == "__main__":
    main()
