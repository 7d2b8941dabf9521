"""What every room reads and writes: `places`, `cells`, `prose`, `html`, a `sheet`, a `ledger`."""
