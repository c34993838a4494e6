"""The parts of an LMI in a Lyapunov function, which `lyapunov` and `sums` share."""
