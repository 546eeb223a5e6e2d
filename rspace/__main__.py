"""`python -m rspace` runs the `rspace` command."""

from rspace.cli import main

if __name__ == "__main__":
    main()
