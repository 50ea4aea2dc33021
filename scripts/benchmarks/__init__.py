"""The measurements behind docs/benchmarks.md: one module a section, each with `main(arguments)`."""
