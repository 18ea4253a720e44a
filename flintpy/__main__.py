"""`python -m flintpy`."""

from flintpy.commands import main

if __name__ == "__main__":
    main()
