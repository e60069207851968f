"""ON - OFF as lines + drift + steady baseline + noise. docs/method.md has the equations."""
