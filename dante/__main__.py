"""`python -m dante` is the `dante` command."""

from dante.cli import main

main()
