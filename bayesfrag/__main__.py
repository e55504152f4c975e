"""`python -m bayesfrag` runs the command line."""

from bayesfrag.cli.stopping import leave


def main() -> None:
    """Load the command line and run it. Ctrl-C ends it quietly even while it loads."""
    try:
        from bayesfrag.cli.app import main as run

        run()
    except KeyboardInterrupt:
        leave()


if __name__ == "__main__":
    main()
