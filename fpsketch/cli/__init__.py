"""The `fpsketch` command. A subcommand imports its libraries when it runs, so help is instant."""

import click

from fpsketch.cli.estimate import estimate
from fpsketch.cli.notebooks import lab, reproduce, sweep


@click.group(
    commands=[estimate, reproduce, sweep, lab],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="fpsketch-moments", prog_name="fpsketch")
def main() -> None:
    """Estimate frequency moments of a file, and run the notebooks that test the paper."""
