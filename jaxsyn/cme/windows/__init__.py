"""The paper's algorithm: the CME of two-state receptors, on windows of its states."""
