"""`python -m rydlgt` is the command `rydlgt`."""

from rydlgt.cli import main

if __name__ == "__main__":
    main()
