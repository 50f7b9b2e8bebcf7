"""Published benchmarks and the four papers, solved afresh and set beside their references."""
