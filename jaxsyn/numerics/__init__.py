"""What every computation shares: precision, derivatives and step control."""
