"""`python -m mtq` is the `mtq` command."""

from mtq.compendium._commands.cli import main

raise SystemExit(main())
