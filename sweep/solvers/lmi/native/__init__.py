"""The native back end: one numba kernel that serves every LMI family. Start at kernel.py."""
