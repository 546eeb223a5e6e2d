"""Readers of other tools' formats. Each returns the fields of a MATPOWER struct."""
