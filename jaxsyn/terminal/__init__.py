"""The release sites of a terminal: the one statement of their chances."""
