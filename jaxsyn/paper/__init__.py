"""The results of Lotter, Schäfer and Schober, computed afresh."""
