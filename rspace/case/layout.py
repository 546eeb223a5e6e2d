"""What every saved result has in common, whatever its format."""

TABLES = ("bus", "gen", "branch", "gencost", "dcline", "dclinecost")
