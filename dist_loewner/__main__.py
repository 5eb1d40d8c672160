"""`python -m dist_loewner`."""

from .cli.main import run

run()
