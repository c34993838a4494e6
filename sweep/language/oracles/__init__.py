"""What a step may ask for, and the record of what it has asked."""
