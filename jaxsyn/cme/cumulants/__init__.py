"""The CME of any scheme, as a hierarchy of cumulants. docs/derivations/cumulants.md derives it."""
