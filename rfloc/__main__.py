"""`python -m rfloc` is the `rfloc` command."""

from rfloc.cli.main import main

if __name__ == "__main__":
    main()
