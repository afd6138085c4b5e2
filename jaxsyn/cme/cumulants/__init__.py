"""The CME of any scheme, as a hierarchy of cumulants. docs/architecture.md derives it."""
