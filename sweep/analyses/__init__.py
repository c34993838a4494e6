"""One file per theorem: each turns a state-space system into an LMI family."""
