"""Linear rates by a Lyapunov function: the analyses `fazlyab` and `interpolation`."""
