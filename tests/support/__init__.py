"""Markets, processes and scores that the tests and the benchmarks share. `benchmarks/support` links to this folder."""
