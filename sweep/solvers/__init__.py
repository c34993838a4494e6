"""From an LMI family to rates and their certificates: bisection, back ends and the checker."""
