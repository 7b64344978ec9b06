"""`python -m cafmmm`."""

from cafmmm.cli import main

if __name__ == "__main__":
    main()
