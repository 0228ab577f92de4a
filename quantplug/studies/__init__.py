"""`quantplug study`: all the samples of a sheet, and their cohort, on one machine."""
