"""`python -m bmsstream` is the `bmsstream` command."""

from bmsstream.cli import main

raise SystemExit(main())
