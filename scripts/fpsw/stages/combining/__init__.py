"""What averages and stacks have in common."""
