"""The report and the plots, from plain records."""
