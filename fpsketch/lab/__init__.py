"""Trials, figures, verdicts and the running of notebooks."""
