"""Ask and tell: the driver for those who run their own jobs, in memory or in a shared folder."""
