"""`python -m fpsketch` is the `fpsketch` command."""

from fpsketch.cli import main

if __name__ == "__main__":
    main(prog_name="fpsketch")
