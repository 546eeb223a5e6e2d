"""The experiments behind every published figure. docs/benchmarks.md describes them."""
