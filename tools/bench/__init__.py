"""The benchmark and the soak. docs/performance.md describes the method."""
