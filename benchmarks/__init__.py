"""Speed and memory, beside other programs in one run. See docs/performance.md."""
