"""Lets ``python -m ppl_prognostics`` run the command line."""

from .cli import main

main()
