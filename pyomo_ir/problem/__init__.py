"""What a problem is, and the scaled slack form that the methods work on."""
