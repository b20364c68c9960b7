"""`python -m opanalysis`."""

from opanalysis.cli.main import main

if __name__ == "__main__":
    main(prog_name="opanalysis")
