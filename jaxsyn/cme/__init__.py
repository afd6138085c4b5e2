"""The chemical master equation (CME): the public calls, their results, and two engines."""
