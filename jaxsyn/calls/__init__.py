"""What all public calls share: checks of their arguments, printing, and `sweep`."""
