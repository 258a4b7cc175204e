"""When the data tells a basic row from the others."""

#: A row this many standard errors from binding is a rival: about 95% confidence.
RIVALRY = 2.0
