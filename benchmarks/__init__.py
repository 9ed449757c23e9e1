"""Speed and memory against other programs: `python -m benchmarks [NAME ...]`."""
