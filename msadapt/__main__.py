"""`python -m msadapt`."""

from msadapt.cli import main

if __name__ == "__main__":
    main()
