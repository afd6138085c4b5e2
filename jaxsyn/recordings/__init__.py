"""File readers and event detection."""
