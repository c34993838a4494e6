"""What solvers are given, and the exact checks of what they find. It needs only numpy."""
