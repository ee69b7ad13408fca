"""Makes `python -m corrwire` the command line."""

from corrwire.cli import main

if __name__ == "__main__":
    main()
