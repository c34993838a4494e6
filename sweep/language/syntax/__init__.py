"""The text that users type: steps, formulas and schedules. None of it is run as code."""
