"""The CME of any scheme, as a hierarchy of cumulants. docs/accuracy.md has the method."""
