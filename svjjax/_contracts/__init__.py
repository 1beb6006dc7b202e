"""What an option pays, and when."""
